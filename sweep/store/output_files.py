"""Files made from a store, such as figures and tables. Each appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.errors import InputError
from sweep.messages import printable
from sweep.store.systems import is_device, on_windows, when_free

DRAFTS: set[Path] = set()  # for a process that must end without unwinding


def checked_path(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"{printable(str(target))}: the ending gives the format. End the name in {choices}.")
    if is_device(target.name):
        raise InputError(f"{printable(str(target))}: Windows keeps that name for a device. Choose another.")
    if os.path.isdir(target):
        raise InputError(f"{printable(str(target))} is a folder. Give the name of a file.")
    return target


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A file to write, which takes the target's place once it is complete."""
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    DRAFTS.add(draft)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        when_free(os.replace, draft, target)
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or str(error)
        held = on_windows() and isinstance(error, PermissionError) and target.exists()  # as Excel holds a CSV file
        remedy = "Close the program that has it open, or choose another name." if held else "Choose another place."
        raise InputError(f"{printable(str(target))} cannot be written: {reason}. {remedy}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
        DRAFTS.discard(draft)
