"""Parameter sweeps of population models: stability and persistence maps.

ds = sweep.run("job.toml", out="map.zarr")
sweep.plot(ds, "regime")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep.errors import IncompleteError, InputError, InputWarning

if TYPE_CHECKING:
    from sweep import maps
    from sweep.execution.api import run
    from sweep.explorer.api import explore
    from sweep.job.job import Job
    from sweep.maps import plot
    from sweep.readers.model import Model
    from sweep.store.reading import open_store as open

__version__ = "0.1.0"
__all__ = [
    "IncompleteError",
    "InputError",
    "InputWarning",
    "Job",
    "Model",
    "__version__",
    "explore",
    "maps",
    "open",
    "plot",
    "run",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Job": ("sweep.job.job", "Job"),
    "Model": ("sweep.readers.model", "Model"),
    "explore": ("sweep.explorer.api", "explore"),
    "open": ("sweep.store.reading", "open_store"),
    "plot": ("sweep.maps", "plot"),
    "run": ("sweep.execution.api", "run"),
}


def __getattr__(name: str) -> Any:
    if name == "maps":
        return import_module("sweep.maps")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return sorted(__all__)
