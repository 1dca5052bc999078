"""The trace: which rules acted on a member, at what time and on what numbers. `sweep inspect --why` prints it."""

import string
import zlib
from dataclasses import dataclass

import numpy as np

from sweep.native.dialect import compiled
from sweep.native.memory import Floats2, Struct

# A trace keeps this many of its latest entries.
LENGTH = 64
# An entry holds its own number (from 1), the rule's code, the time, the step count and three numbers.
COLUMNS = 7
# A number in a sentence may stand for a thing of one of these kinds.
NAMED = "species", "equilibrium", "section", "kind"


@dataclass(frozen=True)
class Rule:
    name: str
    sentence: str


RULES: dict[int, Rule] = {}


def rule(name: str, sentence: str) -> int:
    """Declare a rule, beside the code that applies it. Returns the code by which a kernel notes it.

    The sentence is a format for the entry's three numbers. Besides Python's `f` and `g` it may use those in NAMED, as
    in {0:species}, which name the thing that has that number.
    """
    for _, field, style, _ in string.Formatter().parse(sentence):
        if field not in (None, "0", "1", "2") or not (field is None or style in NAMED or str(style)[-1:] in ("f", "g")):
            raise ValueError(f"the rule {name!r} cannot fill in {{{field}:{style}}}. Write {{0:.3g}} or {{0:species}}.")
    code = zlib.crc32(f"{name}: {sentence}".encode())
    RULES[code] = Rule(name, sentence)
    return code


@dataclass(frozen=True)
class Entry:
    number: int
    rule: Rule
    time: float
    steps: int
    values: tuple[float, ...]


def read_entries(rows: np.ndarray) -> list[Entry]:
    """The entries of one trace, in their order."""
    used = sorted(rows[rows[:, 0] > 0].tolist())
    return [
        Entry(int(number), RULES[int(code)], t, int(steps), tuple(values)) for number, code, t, steps, *values in used
    ]


class Trace(Struct):
    entries: Floats2  # The entries form a ring.
    count: int = 0


def blank_trace() -> Trace:
    return Trace(entries=np.zeros((LENGTH, COLUMNS)))


@compiled
def add_entry(trace: Trace, code: int, time: float, steps: float, first: float, second: float, third: float) -> None:
    entry = trace.entries[trace.count % LENGTH]
    trace.count += 1
    entry[0] = trace.count
    entry[1] = code
    entry[2] = time
    entry[3] = steps
    entry[4] = first
    entry[5] = second
    entry[6] = third


@compiled
def copy_entries(trace: Trace, out: Floats2) -> None:
    """Rows that the trace has not used get the number 0."""
    for row in range(LENGTH):
        for column in range(COLUMNS):
            out[row, column] = trace.entries[row, column] if row < trace.count else 0.0
