"""The parts of a refusal: where it arose, the user's text made safe to print, and the nearest known name."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sweep.errors import InputError


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file, line or key in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(place))}: {error}") from None


def printable(text: str) -> str:
    """The text at the same length, with nothing that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def entry_key(table: str, name: str) -> str:
    """The dotted key of an entry whose name is the user's, and so may be anything."""
    return f"{table}.{printable(name[:70])}"


def shown(value: object) -> str:
    """A value as it is quoted in a message."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and value.bit_length() > 200:
        return "an enormous number"
    text = repr(value) if isinstance(value, str) else str(value)
    return printable(text if len(text) <= 70 else text[:67] + "...")


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name that was probably meant."""
    folded = {_folded(candidate): candidate for candidate in known}
    wanted = _folded(str(name)[:100])
    if wanted in folded:
        return folded[wanted]
    close = difflib.get_close_matches(wanted, list(folded)[:1000], n=1, cutoff=0.6)  # it is slow on more
    return folded[close[0]] if close else None


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    choices = list(known)
    close = nearest(name, choices)
    if close is not None:
        same_letters = close != name and close.casefold() == str(name).casefold()
        return f"Did you mean {shown(close)}?" + (" Upper and lower case differ." if same_letters else "")
    if not choices:
        return "There are none."
    return f"The choices are {printable(', '.join(choices[:20]))}{', ...' if len(choices) > 20 else '.'}"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
