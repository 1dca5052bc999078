import numpy as np
import pytest

from sweep.kernels.attractors.attractor import CYCLE, EQUILIBRIUM, NEUTRAL_CYCLE
from sweep.kernels.attractors.detectors import perturbation
from sweep.kernels.attractors.detectors.perturbation import CONFIRMED, PENDING, REJECTED, PerturbationTest


def kicked(own, kind, amplitude=1.0, lag=1):
    suspect, test = own.attractor(), PerturbationTest(suspect=own.attractor())
    suspect.kind, suspect.amplitude, suspect.lag, suspect.persists[:] = kind, amplitude, lag, 1
    return test, perturbation.begin_perturbation_test(test, own.trajectory, suspect)


@pytest.mark.parametrize(
    ("rate", "uneven", "finding", "time"),
    [
        (-1, False, CONFIRMED, 5),
        (-1, True, CONFIRMED, 5),
        (1, True, REJECTED, 5),
        (1, False, CONFIRMED, 5),
        (0, True, PENDING, 20),
    ],
)
def test_a_kicked_point_is_judged_by_where_it_goes(script, rate, uneven, finding, time):
    """A kick must shrink 50 times, which takes until t = 3.9, or grow 100 times, which takes until t = 4.6."""
    own = script(2)
    own.trajectory.uneven = uneven
    test, size = kicked(own, EQUILIBRIUM)
    for t in own.windows(lambda t: np.exp([size * np.exp(rate * t), 0]), range(21)):
        assert perturbation.judge_perturbation(test, own.trajectory, True) == PENDING
        if (found := perturbation.judge_perturbation(test, own.trajectory, False)) != PENDING:
            assert t == time
            break
    assert (found, test.running) == (finding, finding != REJECTED)


@pytest.mark.parametrize("amplitude", [1e-3, 1])
def test_a_cycle_is_kicked_and_judged_in_proportion_to_its_size(script, amplitude):
    own = script(2)
    test, size = kicked(own, CYCLE, amplitude)
    findings = []
    for turn in range(1, 7):
        own.add_return([0, size / 2**turn])
        findings.append(perturbation.judge_perturbation(test, own.trajectory, True))
    assert findings == [PENDING] * 5 + [CONFIRMED]


@pytest.mark.parametrize(
    ("kind", "lag", "beside", "expected"),
    [
        (CYCLE, 1, True, (NEUTRAL_CYCLE, True)),
        (EQUILIBRIUM, 0, True, (EQUILIBRIUM, True)),
        (CYCLE, 1, False, (CYCLE, False)),
        (CYCLE, 7, True, (CYCLE, False)),
    ],
)
def test_settling_beside_the_suspect_shows_a_family(script, kind, lag, beside, expected):
    own = script(2)
    found = own.attractor()
    perturbation.describe_suspect(kicked(own, kind, lag=lag)[0], beside, found)
    assert (found.kind, found.family) == expected
