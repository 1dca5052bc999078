import numpy as np
import pytest

from sweep.job.job import Job
from sweep.kernels.job_structure import totals_of

SIR = {"S": "m*(S + I + R) - b*S*I/(S + I + R) - m*S", "I": "b*S*I/(S + I + R) - (g + m)*I", "R": "g*I - m*R"}
MEAN = "(x*(y - c*x) + y*(z - c*y) + z*(x - c*z))"
GAME = {"x": f"x*(y - c*x - {MEAN})", "y": f"y*(z - c*y - {MEAN})", "z": f"z*(x - c*z - {MEAN})"}
VALUES = {"m": 4e-5, "b": 2, "g": 0.5, "c": 0.3}


def totals(equations, starts, **grid):
    model = {"equations": equations, "parameters": VALUES}
    job = Job(model, initial=dict(zip(equations, starts, strict=True)), grid=grid)
    return totals_of(job), job.cell_parameters([slice(None)] * len(grid))


@pytest.mark.parametrize(
    ("equations", "starts", "expected"),
    [
        (SIR, [1e6, 1, 0], [[1, 1, 1]]),
        (SIR | {"C": "g*I", "k": "0*k"}, [990, 10, 0, 0, 1], [[1, 1, 1, 0, 0]]),
        (SIR | {"U": "c*V - U*I", "V": "U*I - c*V"}, [9, 1, 0, 1e5, 0], [[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]),
        (
            {"S": "g*C - b*S*E + m*P", "E": "(g + c)*C - b*S*E", "C": "b*S*E - (g + c)*C", "P": "c*C - m*P"},
            [1, 1e-3, 0, 0],
            [[0, 1, 1, 0], [1, 0, 1, 1]],
        ),
        ({"S": "g*I(t - 2) - (2 + sin(t))*S*I", "I": "(2 + sin(t))*S*I - g*I(t - 2)"}, [1, 1], [[1, 1]]),
        ({"S": "I - S*I", "I": "S*I - I - (mod(t, 9) < 1e-6)*I"}, [1, 1], []),
        ({"S": "I - S*I", "I": "S*I - I - max(I - 1e9, 0)"}, [1, 1], []),
        ({"S": "m - b*S*I - m*S", "I": "b*S*I - (g + m)*I", "R": "g*I - m*R"}, [0.9, 0.1, 0], []),
        (GAME, [0.5, 0.3, 0.2], [[1, 1, 1]]),
        (GAME | {"N": "N*(x - N)"}, [0.333333, 0.333333, 0.333333, 5], [[1, 1, 1, 0]]),
        (GAME, [0.5, 0.3, 0.3], []),
        (GAME, [[0.5, 0.6], [0.3, 0.3], [0.2, 0.2]], []),
    ],
)
def test_weights(equations, starts, expected):
    found, parameters = totals(equations, starts)
    assert found.count == len(expected)
    assert found.weights(parameters)[0].tolist() == expected


def test_weights_follow_parameters_and_vanish_where_the_total_leaks():
    equations = {"N": "g*P/c - b*N*P/(1 + N)/c", "P": "b*N*P/(1 + N) - (g + m)*P"}
    found, parameters = totals(equations, [1, 1], m=[0, 1e-6], c=[7e-9, 0.3])
    np.testing.assert_allclose(found.weights(parameters)[:, 0], [[1, 1 / 7e-9], [1, 1 / 0.3], [0, 0], [0, 0]], 1e-14)


def test_a_held_total_has_its_exact_level():
    found, parameters = totals(GAME, [0.333333] * 3)
    assert found.levels(parameters, np.full((1, 1, 3), 0.333333)) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(("equations", "starts"), [(SIR, [990, 10, 0]), (SIR, [1e9, 1e-3, 0]), (GAME, [0.5, 0.3, 0.2])])
def test_no_cell_loses_its_total_to_rounding(equations, starts):
    names = "mbg" if equations is SIR else "c"
    found, parameters = totals(equations, starts, **dict.fromkeys(names, np.geomspace(1e-6, 1e3, 10)))
    assert (found.weights(parameters) == 1).all()
