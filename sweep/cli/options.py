"""Exit codes, the options that several commands share, and where their files go by default."""

import math
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from sweep.errors import InputError
from sweep.store.systems import local_path, on_windows

INCOMPLETE, BAD_INPUT, INTERRUPTED = 1, 2, 130

_JOB = (
    click.argument("job"),
    click.option("--out", metavar="STORE", help="The store; results/JOBNAME.zarr by default."),
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Cores to use; all by default."),
    click.option(
        "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Change the job: a=20, grid.h1.num=64."
    ),
)
_RUN = (
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--overwrite", is_flag=True, help="Replace the store, and do not resume it."),
    click.option("--no-plot", is_flag=True, help="Draw no figure."),
    click.option("--local", is_flag=True, help="Run on this machine, although the job has a [cluster] table."),
    click.option("--dry-run", is_flag=True, help="Print the batch script of the job's [cluster], and start nothing."),
)


def of_a_job(command: Callable[..., Any]) -> Callable[..., Any]:
    return _decorated(command, _JOB)


def of_a_run(command: Callable[..., Any]) -> Callable[..., Any]:
    return _decorated(command, _JOB + _RUN)


def _decorated(command: Callable[..., Any], parameters: Sequence[Any]) -> Callable[..., Any]:
    for parameter in reversed(parameters):
        command = parameter(command)
    return command


def beside(store: str, ending: str) -> Path:
    """results/map.zarr has results/map.png beside it. The files of a store at a URL go in results/."""
    if "://" in store and not store.startswith("file://"):
        path = Path("results", store.rstrip("/").rpartition("/")[2])
    else:
        path = Path(local_path(store)).expanduser()
        path = path.resolve() if path.name in ("", "..") else path
    return path.with_name(path.name.removesuffix(".zarr") + ending)


def quoted(word: str) -> str:
    """As one argument of a command that the user may paste. Only double quotes suit both cmd.exe and PowerShell."""
    if not on_windows():
        return shlex.quote(word)
    word = re.sub(r"\\+$", "/", word)  # a last backslash would escape the quote
    return word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"'


def read_place(texts: Sequence[str]) -> dict[str, float]:
    """AXIS=VALUE texts, each of which may hold several with commas between them."""
    from sweep.readers.indexed.arrays import plain_name

    place = {}
    for text in filter(str.strip, re.split(r",(?![^][]*\])", ",".join(texts))):
        name, _, written = (part.strip() for part in text.partition("="))
        name = plain_name(name)
        try:
            value = float(written.replace("−", "-"))
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(f"{text!r} is not AXIS=VALUE. Give an axis and a number, such as h1=-9.")
        if name in place:
            raise InputError(f"{name!r} is given twice. Give one value for each axis.")
        place[name] = value
    return place
