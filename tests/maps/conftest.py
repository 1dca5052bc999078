import json

import numpy as np
import pytest
import xarray as xr

from sweep import Job, Model
from sweep.flags import AttractorKind, Regime
from sweep.job.job import observable_names
from sweep.job.reserved import RISK_NAMES
from sweep.store.schema import VARIABLES

PAIR = {
    "equations": {"x": "x*(1 - x - y - p)", "y": "y*(x - q*s)"},
    "parameters": {"p": 0, "q": 0.5, "s": 1},
    "observables": {"yield": "p*x"},
    "initial": {"x": [1, 2, 3, 4], "y": [1, 1, 1, 1]},
    "mortality": {"p": "x", "q": "y"},
}


def _pending(grid, model=None):
    job = Job(Model(**PAIR | (model or {})), grid=grid, output={"attractor_slots": 3})
    coordinates = {axis.name: (axis.name, axis.values, {"scale": axis.scale}) for axis in job.axes}
    coordinates |= {"species": list(job.model.species), "observable": observable_names(job.model)}
    sizes = dict(zip(grid, job.shape, strict=True)) | {"species": len(job.model.species), "member": job.members}
    sizes |= {"observable": len(coordinates["observable"]), "attractor": 3, "equilibrium": 4, "eigenvalue": 2}
    variables = {}
    for name, variable in VARIABLES.items():
        dimensions = [x for d in variable.dimensions for x in (grid if d == "grid" else [d])]
        if set(dimensions) <= set(sizes) and not name.startswith("turing") and name not in RISK_NAMES:
            values = np.full([sizes[d] for d in dimensions], variable.fill, variable.dtype)
            variables[name] = dimensions, values, variable.attributes
    return xr.Dataset(variables, coordinates, {"job": json.dumps(job.table())})


def _settle(ds, *attractors):
    """Each attractor is (x, y, basin share, yield), as arrays over the grid; it is missing where x is NaN."""
    for slot, parts in enumerate(attractors):
        x, y, share, catch = (np.broadcast_to(np.asarray(part, float), ds.regime.shape) for part in parts)
        exists, state = ~np.isnan(x), np.stack([x, y + 0 * x], -1)
        ds.attractor_kind.values[..., slot] = exists * AttractorKind.EQUILIBRIUM
        ds.attractor_persists.values[..., slot, :] = state > 0
        ds.basin_fraction.values[..., slot] = share + 0 * x
        ds.observable_mean.values[..., slot, 0] = catch + 0 * x
        for name in "attractor_min", "attractor_mean", "attractor_max":
            ds[name].values[..., slot, :] = state
        with np.errstate(divide="ignore"):
            ds.attractor_log10_min.values[..., slot, :] = np.log10(state)
    several = (ds.attractor_kind > 0).sum("attractor").values > 1
    kept = ds.attractor_persists.all("species")
    ds.regime.values[...] = np.select(
        [several, kept.any("attractor").values], [Regime.MULTISTABLE, Regime.STABLE_COEXISTENCE], Regime.PARTIAL
    )
    ds.persistence.values[...] = ds.basin_fraction.where(kept).sum("attractor")
    ds.outcome.values[...] = 0
    return ds


@pytest.fixture
def pending():
    """Makes the Dataset of a store in which no cell has been computed."""
    return _pending


@pytest.fixture
def settle():
    """Fills such a Dataset with equilibrium attractors."""
    return _settle
