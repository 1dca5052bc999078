import numpy as np
import pytest

from sweep.job.job import Job
from sweep.kernels.solver import Solver


@pytest.mark.parametrize("outflow", ["min(0, y - 2)", "min(x, y - 2)"])
def test_a_negative_bound_is_an_inflow_and_no_ceiling(outflow):
    model = {"equations": {"x": f"-x - {outflow}", "y": "0"}, "initial": {"x": 0, "y": 1}}
    solver = Solver(Job(model, output={"compute": ["trajectories"], "times": [1]}))
    solver.compile()
    assert solver.solve([])["trajectory"].ravel() == pytest.approx([1 - np.exp(-1), 1])
