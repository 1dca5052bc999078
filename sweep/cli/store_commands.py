"""The commands that read a store."""

import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from sweep.cli import options
from sweep.execution.heartbeat import postpone_heartbeat, said_if_slow

if TYPE_CHECKING:
    import xarray as xr

_figure = click.option("--out", metavar="FILE", help="A .png, .pdf or .svg file; beside the store by default.")

# Written out, since `named_maps` would import matplotlib. A test keeps the two the same.
_MAPS = """\b
Maps of a grid:
  regime, attractors, evidence, basins, stability, turing, curves,
  persistence, least_density, mean, period, amplitude, return_rate,
  invasion_rate, lyapunov, extinction_time, yield, hydra, state,
  bifurcation, orbit
Maps over a joint axis:
  chance, sensitivity, scatter
Maps of random paths:
  risk, risk_yield, final_mean, risk_by_time, paths
Maps of one cell:
  series, phase, space_time, profile, ranges, eigenvalues
A species may follow a colon, as in mean:u. See docs/figures.md."""


@click.command(epilog=_MAPS)
@click.argument("store")
@click.option(
    "--map", "names", multiple=True, metavar="NAME", help="Repeat it for more panels. A run's figure by default."
)
@click.option("--at", multiple=True, metavar="AXIS=VALUE", help="Slice the grid at this value.")
@_figure
def plot(store: str, names: tuple[str, ...], at: tuple[str, ...], out: str | None) -> None:
    """Draw a map from a store, even an unfinished one."""
    map, place = ",".join(names) if names else None, options.read_place(at)
    dataset = _open(store)

    path = out or options.beside(store, _ending(map, place))
    with said_if_slow("drawing"):
        from sweep import maps

        maps.save(dataset, path, map, place or None)
    print(f"Figure: {path}")


@click.command()
@click.argument("store")
@click.argument("at", nargs=-1, metavar="AXIS=VALUE...")
@click.option("--why", is_flag=True, help="Also say which rule decided each member, when, and on what numbers.")
@_figure
def inspect(store: str, at: tuple[str, ...], why: bool, out: str | None) -> None:
    """Report on one cell, with its phase portrait and time series.

    The cell is given as in h1=-9 h2=-6.
    """
    place = options.read_place(at)
    dataset = _open(store)

    path = out or options.beside(store, _ending("cell", place))
    with said_if_slow("computing and drawing the cell"):
        from sweep.maps.figures.inspection import inspect_cell

        report = inspect_cell(dataset, place, path, why)
    print(f"{report.rstrip()}\nFigure: {path}")


@click.command()
@click.argument("store")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Any free one by default.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def explore(store: str, port: int, no_browser: bool) -> None:
    """Click and zoom a store's maps in a browser, until Ctrl-C."""
    import time
    import webbrowser

    from sweep.explorer.api import explore

    explorer = explore(store, port=port)
    try:
        print(f"Explorer: {explorer.url}\nPress Ctrl-C to stop.", flush=True)
        if not no_browser:
            webbrowser.open(explorer.url)
        while True:
            postpone_heartbeat()
            time.sleep(0.05)  # briefly, since a signal that reaches another thread does not wake this one
    finally:
        explorer.stop()


@click.command()
@click.argument("store")
@click.argument("file")
def export(store: str, file: str) -> None:
    """Write a store as a .csv or .nc file."""
    dataset = _open(store)

    from sweep.store.export import export

    share = 0.0

    def note(done: float) -> None:
        nonlocal share
        share = done

    with said_if_slow(lambda: f"exporting, {int(100 * share)} % done"):
        paths = export(dataset, file, note)
    for path in paths:
        print(f"Wrote {path}")


def _open(store: str) -> "xr.Dataset":
    from sweep.execution.status import read_status
    from sweep.store.folder import folder_at

    status = read_status(folder_at(store))

    from sweep.store.reading import open_store

    dataset = open_store(store, chunks=None)
    if status.cells_done < status.cells:
        print(f"warning: {status.cells - status.cells_done:,} of {status.cells:,} cells are pending.", file=sys.stderr)
    elif status.bifurcations_done is False:
        print("warning: the bifurcations are pending.", file=sys.stderr)
    return dataset


def _ending(name: str | None, place: Mapping[str, float]) -> str:
    words = [*filter(None, [name]), *(f"{axis}={value:g}" for axis, value in place.items())]
    return "".join("_" + re.sub(r"[^\w=.+-]", "_", word)[:60] for word in words[:4]) + ".png"
