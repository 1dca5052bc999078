"""One XPPAUT formula, written again in the model language with the same meaning."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sweep.readers.postfix_text import written
from sweep.readers.syntax import COMPARISONS, Formula, Grammar, canonical, parse

# In XPPAUT a comparison binds as tightly as a power, & as a product and | as a sum. All group from the left.
_XPPAUT = Grammar(
    dict.fromkeys(("+", "-", "or"), 4)
    | dict.fromkeys(("*", "/", "and", "negate", "not"), 6)
    | dict.fromkeys(("^", *COMPARISONS), 7),
    powers_from_right=False,
)
_RENAMED = {"flr": "floor"}
_REFUSED = {
    **dict.fromkeys(("ran", "normal", "poisson"), "is random, and only deterministic models are supported. Remove it."),
    "ishift": "is not supported. Write shift, with a whole number.",
}
_REFUSED_CALL = re.compile(rf"\b({'|'.join(_REFUSED)})\s*\(")


class Translation(NamedTuple):
    text: str
    symbols: int
    surprising: bool  # XPPAUT groups it otherwise than a reader would


def folded(name: str) -> str:
    return canonical(name).lower()


def translate(key: str, text: str, spellings: Mapping[str, str], arguments: Sequence[str] = ()) -> Translation:
    """`spellings` gives each of the file's own names, by its folded form, as it was declared."""
    lowered = "".join(c.lower() if len(c.lower()) == 1 else c for c in text)  # so that columns hold
    local = {folded(argument): argument for argument in arguments}
    for call in _REFUSED_CALL.finditer(lowered):
        if call[1] not in spellings:
            raise Formula(key, text).refusal(call.start(), f"{call[1]} {_REFUSED[call[1]]}")
    steps = parse(key, lowered, spellings, _XPPAUT).steps
    respelt = [
        step._replace(text=local.get(step.text) or spellings.get(step.text) or _RENAMED.get(step.text, step.text))
        if step.kind in ("name", "call")
        else step
        for step in steps
    ]
    return Translation(written(respelt), len(steps), steps != parse(key, lowered, spellings).steps)
