"""`sweep.explore`."""

import os
from importlib.metadata import version
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING

from packaging.version import Version

from sweep.errors import InputError
from sweep.messages import shown

if TYPE_CHECKING:
    import xarray as xr

    from sweep.explorer.server import Explorer

_BOKEH = "3.9.2"  # up to 3.9.0 the page's plots come out cropped or too large


def explore(ds: "xr.Dataset | str | os.PathLike[str]", *, port: int = 0) -> "Explorer":
    """Serve a page, to this machine only, on which to click and zoom the maps of a Dataset or of a store's path.

    It returns at once. A notebook shows the result; elsewhere, open its `url`. Its `stop()` ends the serving.
    Given a path, the page fills in while the store's run goes on. The usual `port` is any free one.
    """
    if find_spec("bokeh") is None or Version(version("bokeh")) < Version(_BOKEH):
        remedy = f'Install it with: pip install "bokeh>={_BOKEH}", or the extra explore.'
        raise InputError(f"the explorer needs Bokeh {_BOKEH} or later. {remedy}")
    if isinstance(port, bool) or not isinstance(port, Integral) or not 0 <= port <= 65535:
        raise InputError(f"the port is {shown(port)}. Give a whole number up to 65535, or leave it out.")

    from sweep.explorer.server import Explorer
    from sweep.explorer.sources import Source

    return Explorer(Source(ds), int(port))
