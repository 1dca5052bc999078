"""Deciding whether a job may use a folder, and making the folder its store. Either can be killed at any moment."""

import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from sweep.errors import InputError, InputWarning
from sweep.job.joint import Column
from sweep.store.folder import LEDGER, Folder, LocalFolder
from sweep.store.layout import Layout
from sweep.store.older_formats import question_today
from sweep.store.store import IDENTITY, MANIFEST, MARKS, METADATA, Store, group_document, read_mark, stored_layout
from sweep.store.systems import is_device

_CHOICES = "Choose another store with --out, or replace this one with --overwrite."
_ABSENT = object()


def admit(folder: Folder, layout: Layout, overwrite: bool) -> Store:
    """The store that the job will fill, or a refusal. Nothing is written."""
    if isinstance(folder, LocalFolder):
        _refuse_devices(folder, layout)
    names = folder.names()
    old = stored_layout(folder)
    if folder.is_file() or (names and LEDGER not in names):
        raise InputError(
            f"{folder.label} exists and is not a sweep store, so it is left alone, even with --overwrite. "
            "Choose another place with --out."
        )
    if overwrite:
        return Store(folder, layout)
    if old is None:
        marks = (read_mark(folder, name) for name in folder.names(MARKS))
        if any(mark is not None and mark.identity != layout.identity for mark in marks):
            raise InputError(f"{folder.label} holds another job's results, and its description is damaged. {_CHOICES}")
        return Store(folder, layout)

    if changes := list(_differences(question_today(old, layout), layout.question)):
        more = [f"and {len(changes) - 8} more"] if len(changes) > 8 else []
        lines = "".join(f"  {line}\n" for line in changes[:8] + more)
        raise InputError(f"{folder.label} holds the results of a different job:\n{lines}{_CHOICES}")
    for what, names in old.orders.items():
        if names != layout.orders[what]:
            raise InputError(f"{folder.label} has its {what} in another order: {', '.join(names)}. {_CHOICES}")
    version = old.attributes["sweep_version"]
    # Format 3 added only a variable of the bifurcations, so a store of format 2 without those lacks nothing.
    if old.format_version == 1 or (old.format_version < layout.format_version and old.has_bifurcations):
        warnings.warn(
            f"{folder.label} was begun by sweep {version} in store format {old.format_version}; its finished tiles are "
            "kept, and it gains no new variables. To have those, compute it afresh in another store, or overwrite it.",
            InputWarning,
            2,
        )
        return Store(folder, old)
    if replace(layout, tile=old.tile).identity != old.identity:
        raise InputError(f"{folder.label} was begun by sweep {version}, which stored this job differently. {_CHOICES}")
    if version != layout.attributes["sweep_version"]:
        warnings.warn(f"{folder.label} was begun by sweep {version}; its finished tiles are kept.", InputWarning, 2)
    return Store(folder, old)


def prepare(
    store: Store, fixed: Mapping[str, Column], overwrite: bool, removed: Callable[[int], None] = lambda files: None
) -> None:
    """Create the store, or mend all of it but the parts. The caller holds the claim on it.

    While an old store is cleared, `removed` is often told how many more files have gone, and may raise to stop that.
    """
    folder, layout = store.folder, store.layout
    folder.remove_partial_files()
    if overwrite:
        _clear(folder, layout, removed)
    _refuse_case_collision(folder, layout)
    store.ensure(MANIFEST, json.dumps(group_document(layout.manifest())).encode())
    for array in (*layout.coordinates, layout.array("initial")):
        # An older format has fewer observables.
        store.ensure(array.key(), array.encode(fixed[array.name][: array.shape[0]]))
    store.describe(store.bifurcation_mark())
    store.ensure(IDENTITY, layout.identity.encode())


def _clear(folder: Folder, layout: Layout, removed: Callable[[int], None]) -> None:
    """Remove what sweep wrote and nothing else. Marks go before chunks, and the manifest stays to say what is left."""
    old = stored_layout(folder)
    arrays = [*layout.arrays(0), *(old.arrays(0) if old else ())]
    present = folder.names()  # so that a name from a doctored manifest cannot lead outside the store
    for key in (IDENTITY, METADATA, MARKS, *{array.name for array in arrays if array.name in present}):
        folder.remove(key, removed)


def _refuse_devices(folder: Folder, layout: Layout) -> None:
    """Each array is a folder of its own name."""
    places = dict.fromkeys(re.split(r"[/\\]", folder.label), "Choose another store with --out.")
    arrays = {array.name: "Rename the parameter in the model." for array in layout.arrays(0)}
    for name, remedy in (places | arrays).items():
        if is_device(name):
            raise InputError(f"The store needs a folder {name}, and Windows keeps that name for a device. {remedy}")


def _refuse_case_collision(folder: Folder, layout: Layout) -> None:
    seen: dict[str, str] = {}
    for array in layout.arrays(0):
        other = seen.setdefault(array.name.casefold(), array.name)
        if other != array.name and folder.names(LEDGER.upper()):
            raise InputError(
                f"The disk under {folder.label} ignores case, so it cannot keep {other} and {array.name} apart. "
                "Rename the parameter in the model."
            )


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key, _ABSENT), new.get(key, _ABSENT), f"{path}.{key}" if path else key)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 4 and old != new:
        first = next(i for i, (a, b) in enumerate(zip(old, new, strict=True)) if a != b)
        yield from _differences(old[first], new[first], f"{path}[{first}]")
    elif old != new:
        yield f"{path}: {_brief(old)} in the store, {_brief(new)} in this job"


def _brief(value: Any) -> str:
    if value is _ABSENT:
        return "absent"
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else text[:77] + "..."
