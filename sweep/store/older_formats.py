"""A store of an older format goes on with its own layout, so that its finished tiles stay as they are.

Format 1 lacks attractor_evidence, return_rate, invasion_rate, bifurcation_period and the rates of counters, and may
have another number of slots for equilibria. Formats 1 and 2 lack bifurcation_of_attractor.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.store.layout import Layout
from sweep.store.schema import FORMAT_VERSION, GRID, VARIABLES, stored_name


def tile_arrays(layout: Layout, results: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A solver's results as this store holds them, under its names."""
    names = [name for name in layout.variables if GRID in VARIABLES[name].dimensions]
    if layout.format_version < FORMAT_VERSION:
        results = _fitted(layout, names, results)
    return {stored_name(name, layout.axes): np.asarray(results[name]) for name in names}


def _fitted(layout: Layout, names: list[str], results: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Cut or filled out at the end of each dimension. What a newer format adds to one comes last in it."""
    axes, fitted = len(layout.axes), {}
    cells = next(results[name] for name in names if name in results).shape[:axes]
    for name in names:
        array = layout.array(name)
        fitted[name] = np.full(cells + array.shape[axes:], array.fill, array.dtype)
        if name in results:
            shared = tuple(map(slice, map(min, results[name].shape, fitted[name].shape)))
            fitted[name][shared] = results[name][shared]
    if "equilibria" in fitted:
        dropped = results["equilibria"][..., layout.sizes["equilibrium"] :, :]
        fitted["equilibrium_overflow"] |= np.isfinite(dropped).any((-2, -1))
    return fitted


def question_today(old: Layout, new: Layout) -> dict[str, Any]:
    """The old store's, but that a forced model now gets bifurcations by default. In format 1 it could have none."""
    output, wanted = old.question["output"], new.question["output"]["compute"]
    forced = "bifurcations" in wanted and "equilibria" not in wanted
    same = (
        forced and old.format_version == 1 and [word for word in wanted if word != "bifurcations"] == output["compute"]
    )
    return old.question | {"output": output | {"compute": wanted}} if same else old.question
