"""The [cluster] table: what to ask of a batch queue.

Its values end up in a batch script, unquoted. So each plain field must match a pattern that leaves a shell
nothing to act on but a path's variables. `prologue` alone is shell text, and is meant to be.
"""

import os
import re
from typing import Any

from sweep.errors import InputError
from sweep.messages import shown
from sweep.readers.tables import as_choice, as_integer, as_table, require

KINDS = "slurm", "pbs", "sge", "lsf"

_COUNTS = {"jobs": 100_000, "cores": 4096, "processes": 4096}
_LABEL = r"\w[\w.@:,+/-]*", "letters, digits and . _ - @ : , + /"
_VARIABLE = r"\$(?:[A-Za-z_]\w*+|\{[A-Za-z_]\w*\})"  # scratch space is usually known only so, as in /scratch/$USER
_PLAIN_PATH = r"[\w./][\w.@:,+=/-]*"
_PATH = rf"(?:[\w./]|{_VARIABLE})(?:[\w.@:,+=/-]|{_VARIABLE})*", "a path with no spaces or quotes; it may use $NAME"
_PATTERNS = {
    "memory": (r"(?=[0-9.]*[1-9])[0-9]+(\.[0-9]+)? ?[kKmMgGtT]i?[bB]?", 'an amount with its unit, such as "16 GB"'),
    "walltime": (r"([0-9]+-)?[0-9]+(:[0-5][0-9]){0,2}", 'a time such as "02:00:00"'),
    "queue": _LABEL,
    "account": _LABEL,
    "interface": (r"\w[\w.:-]*", 'a network interface, such as "ib0"'),
    "host": (r"[A-Za-z0-9][A-Za-z0-9.-]*", "a host name or an IPv4 address"),
    "python": _PATH,
    "log_directory": _PATH,
    "local_directory": _PATH,
}
_LINES = "prologue", "directives"


def read_cluster(value: object) -> dict[str, Any] | None:
    """The checked table. It has `kind`, `jobs`, `cores` and `memory`, and the other keys only if they were given."""
    if value is None:
        return None
    table = as_table("cluster", value, ("kind", *_COUNTS, *_PATTERNS, *_LINES))
    require("cluster", table, ("kind", "cores", "memory"), 'kind = "slurm", cores = 16 and memory = "16 GB"')
    checked: dict[str, Any] = {"kind": as_choice("cluster.kind", table["kind"], KINDS), "jobs": 1}
    checked |= {key: as_integer(f"cluster.{key}", table[key], 1, most) for key, most in _COUNTS.items() if key in table}
    checked |= {key: _plain_field(key, table[key]) for key in _PATTERNS if key in table}
    checked |= {key: _lines(key, table[key]) for key in _LINES if key in table}
    if checked["cores"] % checked.get("processes", 1):
        raise InputError("cluster.processes must divide cluster.cores, so that every core is used. Change one.")
    if "host" in checked and "interface" in checked:
        raise InputError("cluster: host and interface both say where the scheduler listens. Remove one.")
    return checked


def log_folder(table: dict[str, Any]) -> str:
    """With this machine's variables, since the run uses the folder too and a script's header expands none."""
    folder = os.path.expandvars(table.get("log_directory", "sweep-logs"))
    if not re.fullmatch(_PLAIN_PATH, folder):
        raise InputError(
            f"cluster.log_directory comes to {shown(folder)} here, which cannot go into a batch script. "
            "Set its variables, or give a path with no spaces or quotes."
        )
    return folder


def _plain_field(key: str, value: object) -> str:
    pattern, wanted = _PATTERNS[key]
    text = str(value)  # TOML reads an unquoted 02:00:00 as a time, and an account may be all digits
    if _PATTERNS[key] is _PATH and text.startswith("~/"):
        text = f"$HOME{text[1:]}"
    if isinstance(value, bool | list | dict | None) or len(text) > 1000 or not re.fullmatch(pattern, text):
        raise InputError(f"cluster.{key}: {shown(value)} cannot go into a batch script. Give {wanted}.")
    return text


def _lines(key: str, value: object) -> list[str]:
    lines = [value] if isinstance(value, str) else value
    if not isinstance(lines, list | tuple) or not all(isinstance(x, str) and x.isprintable() for x in lines):
        raise InputError(f"cluster.{key} must be a list of single lines of text. Give each line its own quotes.")
    return list(lines)
