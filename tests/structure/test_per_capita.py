import numpy as np
import pytest

from sweep.job.job import Job
from sweep.kernels.solver import Solver


def test_a_negative_part_is_an_inflow_and_no_ceiling():
    model = {"equations": {"x": "-x - min(0, y)", "y": "0"}, "signed": ["y"], "initial": {"x": 0, "y": -1}}
    solver = Solver(Job(model, output={"compute": ["trajectories"], "times": [1]}))
    solver.compile()
    assert solver.solve([])["trajectory"].ravel() == pytest.approx([1 - np.exp(-1), -1])
