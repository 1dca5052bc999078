import numpy as np
import pytest

from sweep.flags import AttractorKind, Evidence, Regime
from sweep.job.job import Job
from sweep.kernels.solver import Solver


class Solved(dict):
    """A whole grid's arrays, as attributes too, with flags in words."""

    def __getattr__(self, name):
        words = {"regime": Regime, "attractor_kind": AttractorKind, "attractor_evidence": Evidence}.get(name)
        return np.vectorize(lambda code: words(code).name.lower())(self[name]).tolist() if words else self[name]


@pytest.fixture(scope="session")
def solve():
    """solve(model, **tables), where the model may also be a dict of equations with the job's parameters and axes."""

    def run(model, signed=False, shortcuts=None, **tables):
        if isinstance(model, dict) and "equations" not in model:
            swept = {name: 1 for name in tables.get("grid", {}) if name not in model}
            model = {"equations": model, "parameters": swept | tables.get("parameters", {}), "signed": signed}
        job = Job(model, **tables)
        return Solved(Solver(job, shortcuts).solve([slice(None)] * len(job.axes)))

    return run
