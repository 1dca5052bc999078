"""A model from whatever names one."""

import inspect
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from sweep.errors import InputError
from sweep.messages import shown, suggestion
from sweep.readers.builtin import builtin_names, builtin_path
from sweep.readers.files import locate, opened, warn, with_paths
from sweep.readers.model import Model
from sweep.readers.tables import Table, as_table
from sweep.readers.toml_text import parse_toml
from sweep.readers.xppaut.reader import is_ode, read_ode

ModelSource = str | os.PathLike[str] | Table | Model

MODEL_KEYS = tuple(inspect.signature(Model).parameters)


def load_model(source: ModelSource, folder: Path = Path()) -> Model:
    """Load a built-in by its name, a .toml or XPPAUT .ode file (relative to `folder`), or a model file's tables."""
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return Model(**with_paths(as_table("", source, MODEL_KEYS), folder))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{shown(source)} is not a model. Give a built-in's name, a file's path or a [model] table.")
    path = _locate(source, folder)
    with opened(path) as text:
        table = read_ode(path, text) if is_ode(path, text) else parse_toml(text, partial(warn, path))
        if "model" in table and "equations" not in table:
            raise InputError("this is a job file, where a model was expected. Give the model that it names.")
        return load_model({"name": path.stem.removesuffix(".ode").removesuffix(".toml"), **table}, path.parent)


def _locate(source: str | os.PathLike[str], folder: Path) -> Path:
    if source in builtin_names():
        return builtin_path(str(source))
    text = os.fspath(source)
    path = locate(text, folder)
    if not os.path.isfile(path) and not path.suffix and "/" not in text:
        files = [text + suffix for suffix in (".toml", ".ode") if os.path.isfile(folder / (text + suffix))]
        raise InputError(
            f"{shown(text)} is neither a built-in model nor a file. {suggestion(text, files or builtin_names())}"
        )
    return path
