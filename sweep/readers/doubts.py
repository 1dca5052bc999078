"""Formulas that are valid, and probably do not say what was meant."""

import math
import re
from collections.abc import Iterator, Mapping

from sweep.messages import printable, shown
from sweep.readers.syntax import PLAIN, canonical
from sweep.readers.tables import Table

_OF_FORMULAS = "processes", "equations", "definitions", "observables", "diffusion", "events", "noise", "initial"
_POWER_OF_E = re.compile(r"(?<![\w.])(?:e\s*+(?:\^|\*\*)(?!\s*+[0-9.])|pow\s*+\(\s*+e\s*+,)")
_DOUBTS = {
    _POWER_OF_E: "takes a power of the model's own e. For the exponential write exp(...), and otherwise rename e.",
    # Of the functions, only these take any number of arguments.
    re.compile(
        r"(?i)\b(?:min|max)\s*+\((?:[0-9]++, ?[0-9]++,|(?:[^()]|\([^()]{0,80}\)){0,80}?,[ -]*+[0-9]++, ?[0-9]++[,)])"
    ): ("has two arguments that look like one number with a decimal comma. Write decimals with a point."),
    re.compile(r"(?<!\|)\|[^\s|<>=][^|<>=]*+\|(?!\|)"): 'has bars, which mean "or". For a size, write abs(...).',
}


def doubtful_formulas(model: Table, parameters: Mapping[str, float]) -> list[str]:
    """One warning for each kind of doubt about a model's tables."""
    texts = [found for title in _OF_FORMULAS for found in _texts(title, model.get(title))]
    is_euler = math.isclose(parameters.get("e", 0), math.e, rel_tol=0.01) or re.fullmatch(
        r"exp\(1\.?0*\)|2\.71[0-9]*", model.get("definitions", {}).get("e", "")
    )
    cautions = []
    for pattern, doubt in _DOUBTS.items():
        found = next(((key, text) for key, text in texts if pattern.search(canonical(text.translate(PLAIN)))), None)
        if found and not (pattern is _POWER_OF_E and is_euler):
            cautions.append(f"{printable(found[0])}: {shown(found[1])} {doubt}")
    return cautions


def _texts(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, entry in value.items():
            yield from _texts(f"{key}.{name}", entry)
    elif isinstance(value, str):
        yield key, value
