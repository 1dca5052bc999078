"""A commented job file to begin from, for a built-in model or for the user's own."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

from sweep.job.habitat import names_of_space
from sweep.job.job import Job
from sweep.job.reserved import RESERVED_NAMES
from sweep.messages import within
from sweep.model.expression import parameter, walk
from sweep.readers.builtin import builtin_names
from sweep.readers.initial import is_profile
from sweep.readers.load import load_model
from sweep.readers.model import Model
from sweep.readers.tables import as_table

_ADVICE = {
    "parameters": "Values that hold over the whole grid.",
    "grid": 'Both ends are included. Add scale = "log", or give a list of values. Any parameter can be an axis.',
    "initial": "A range is sampled; a number is one start; lists of one length give a start for each entry.",
    "ensemble": "How many starts to draw from the ranges, in every cell.",
    "risk": "Random paths. A species that falls to the threshold is lost. Without them the model is deterministic.",
    "space": "A line with zero flux at both ends. Without it the model is well mixed, and needs numbers as starts.",
}
_SPATIAL_STARTS = "perturb adds that share of noise to the cell's uniform equilibrium. An expression may use position."

_FURTHER = {
    "solver": """\
# [solver]
# tolerance = 1e-8
# extinction_threshold = 1e-6  # a species that falls below this is gone for good""",
    "output": """\
# [output]
# times = { start = 0, stop = 100, num = 201 }  # also keep each trajectory at these times""",
}


def starter_job(source: str | os.PathLike[str]) -> str:
    """The text of a job that draws a first map. The model's [starter] table shapes it, where there is one."""
    model = load_model(source)
    tables = model.table().get("starter", {})
    about = tables.pop("about", "")
    with within(f"{os.fspath(source)}: starter"):
        tables = _completed(model, {key: as_table(key, table) for key, table in tables.items()})
        Job(model, **tables)

    # A job names its model relative to itself, and the job is about to be saved in the working folder.
    name = source if source in builtin_names() else os.fspath(source).replace(os.sep, "/")
    heading = [_comment(text) for text in (about, model.description) if text]
    blocks = ["\n".join([*heading, "# Save this as job.toml, then: sweep run job.toml", "", f"model = {_toml(name)}"])]
    advice = _ADVICE | ({"initial": _SPATIAL_STARTS} if "space" in tables else {})
    if "probe" in tables["ensemble"] and "members" not in tables["ensemble"]:
        advice["ensemble"] = "Also look for attractors that the starts do not reach."
    if "risk" in tables:
        advice["initial"] = "The random paths begin here, so give today's populations."
    blocks += [_section(key, table, advice.get(key), model) for key, table in tables.items() if table]
    blocks += [text for key, text in _FURTHER.items() if key not in tables]
    return "\n\n".join(blocks) + "\n"


def job_text(tables: Mapping[str, Any]) -> str:
    """A job's whole tables as a file."""

    def section(path: str, table: Mapping[str, Any], depth: int) -> list[str]:
        inner = {key: value for key, value in table.items() if isinstance(value, dict) and value and depth}
        lines = [f"{_key(key)} = {_toml(x)}" for key, x in table.items() if key not in inner and x is not None]
        for key, value in inner.items():
            name = f"{path}{_key(key)}"
            lines += ["", f"[{name}]", *section(f"{name}.", value, int(name == "model"))]
        return lines

    return "\n".join(section("", json.loads(json.dumps(tables)), 1)) + "\n"


def _completed(model: Model, tables: dict[str, Any]) -> dict[str, Any]:
    values = model.parameters | tables.pop("parameters", {})
    grid = tables.pop("grid") if "grid" in tables else _guessed_grid(model)
    starts = model.initial | tables.pop("initial", {})
    profiled = any(is_profile(f"initial.{x}", start, values) for x, start in starts.items())
    if "space" not in tables and (profiled or names_of_space(model)):
        tables["space"] = {"length": 10, "cells": 64}
    if model.noise.graphs and "space" not in tables and not model.system.lags:
        threshold = {} if model.noise.processes or any(model.system.signed) else {"threshold": 0.01}
        tables.setdefault("risk", {"horizon": 100, "paths": 200, **threshold})
    # A risk is that of given populations. From a wide range of starts, it would mostly be that of the worst.
    one = 10 if model.noise.processes else 1
    guesses = {
        name: one if "risk" in tables else {"low": -10 if signed else 0.01, "high": 10}
        for name, signed in zip(model.species, model.system.signed, strict=True)
    }
    starts = {name: start for name, start in (guesses | starts).items() if name not in grid}
    sampled = any(isinstance(start, dict) and "low" in start for start in starts.values())
    listed = any(isinstance(start, list) for start in starts.values())
    probed = {"probe": True} if "risk" in tables else {}
    # In the job, an array's entries would hide any later change to its file.
    entries = {x for array in model.arrays.shapes for x in model.arrays.entries(array)} if model.arrays else set()
    kept = {name: x for name, x in values.items() if name not in entries or x != model.parameters[name]}
    return {
        "parameters": {name: value for name, value in kept.items() if name not in grid},
        "grid": grid,
        "initial": starts,
        "ensemble": {"members": 16, "seed": 0} if sampled and not listed else probed,
        **tables,
    }


def _guessed_grid(model: Model) -> dict[str, Any]:
    """Two parameters that the equations use, from a quarter of their defaults to twice them."""
    used = set(walk(model.system.motion))
    names = [
        name
        for j, name in enumerate(model.parameters)
        if parameter(j) in used and name not in RESERVED_NAMES and not name.startswith("__")
    ]
    names.sort(key=lambda name: (name not in model.mortality, model.parameters[name] == 0))
    count = 64 if len(model.species) <= 2 and not model.system.lags else 32
    grid = {}
    for name in names[:2]:
        default, direction = model.parameters[name], model.mortality.get(name, ("", 1))[1]
        start, stop = sorted((default / 4, default * 2) if default else (0, direction))
        grid[name] = {"start": float(f"{start:.3g}"), "stop": float(f"{stop:.3g}"), "num": count}
    return grid


def _section(key: str, table: Mapping[str, Any], advice: str | None, model: Model) -> str:
    entries = {name: f"{_key(name)} = {_toml(value)}" for name, value in table.items()}
    meanings = model.meanings if key in ("parameters", "grid", "initial") else {}
    width = max(map(len, entries.values()))
    lines = [
        f"{text:{width}}  {_comment(meanings[name])}" if name in meanings else text for name, text in entries.items()
    ]
    return "\n".join([*([_comment(advice)] if advice else []), f"[{key}]", *lines])


def _comment(text: object) -> str:
    return "# " + " ".join(str(text).split())


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(name)} = {_toml(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)
