import numpy as np
import pytest

from sweep.job.job import Job
from sweep.kernels.solver import Solver


@pytest.mark.parametrize(("outflow", "y"), [("min(0, y - 2)", 1), ("min(x, y - 2)", 1), ("min(x, y)", -1)])
def test_a_negative_bound_is_an_inflow_and_no_ceiling(outflow, y):
    model = {"equations": {"x": f"-x - {outflow}", "y": "0"}, "initial": {"x": 0, "y": y}, "signed": ["y"] * (y < 0)}
    solver = Solver(Job(model, output={"compute": ["trajectories"], "times": [1]}))
    solver.compile()
    assert solver.solve([])["trajectory"].ravel() == pytest.approx([1 - np.exp(-1), y])
