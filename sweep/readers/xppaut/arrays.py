"""XPPAUT's arrays, which are a matter of text: x[1..3] repeats its line, and sum and shift count along names."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sweep.errors import InputError
from sweep.messages import shown, within
from sweep.model.expression import number
from sweep.readers import limits
from sweep.readers.scope import Scope
from sweep.readers.xppaut.formulas import folded, translate

_RANGE = re.compile(r"\[\s*([0-9]{1,6})\s*\.\.\s*([0-9]{1,6})\s*\]")
_SUBSCRIPT = re.compile(r"\[([^][]*)\]")
_SUM, _SHIFT = re.compile(r"(?i)\bsum\s*\("), re.compile(r"(?i)\b(shift|del_shft)\s*\(")


def repeated(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str, bool]]:
    """Each line of code, once for each j of its range or of its block; and whether it was in one."""
    block: list[tuple[int, str]] = []
    size = 0
    for line, code in lines:
        if block and not code.startswith("%"):
            block.append((line, code))
            continue
        opens = code.startswith("%") and _RANGE.search(code)
        group, block = block or [(line, code)] * (not code.startswith("%")), [(line, code)] * bool(opens)
        ends = _RANGE.search(group[0][1]) if group else None
        first, last = map(int, ends.groups()) if ends else (0, 0)
        if last < first:
            raise InputError(f"line {group[0][0]}: the range runs backwards. Write [{last}..{first}].")
        for j in range(first, last + 1):
            for place, text in group:
                with within(f"line {place}"):
                    if (size := size + len(text)) > 2 * limits.FILE_BYTES:
                        raise InputError("written out, the arrays pass the limit on a file's size. Shorten them.")
                    written = _at(text, j if ends else None)
                if not text.startswith("%"):
                    yield place, written, bool(ends)
    if block:
        raise InputError(f"line {block[0][0]}: this block is never closed. End it with a line that has only %.")


def _at(code: str, j: int | None) -> str:
    def entry(match: re.Match[str]) -> str:
        if j is None and not match[1].strip().isdecimal():
            raise InputError(f"{shown(match[0])} is in no array. Give the line a range, as in x[1..5], or use ( ).")
        value = _whole(match[1], {"j": j or 0})
        if value < 0 and re.match(r"\w", match.string[match.start() - 1]):
            raise InputError(f"{shown(match[0])} is negative at j = {j}. Give that entry a line of its own.")
        return str(value) if value >= 0 else f"({value})"

    if len({match.groups() for match in _RANGE.finditer(code)}) > 1:
        raise InputError("a line can have only one range. Give each its own line.")
    plain = code.startswith("@") or re.search(r"(?i)\bint\s*\[", code)
    return code if plain else _SUBSCRIPT.sub(entry, _RANGE.sub("[j]", code))


def _whole(text: str, values: Mapping[str, int]) -> int:
    scope = Scope({name: number(x) for name, x in values.items()}, "Here, write a number in its place.")
    graph = scope.graph(shown(text), translate(shown(text), text, {}).text)
    if not graph.value.is_integer():
        raise InputError(f"{shown(text)} is {graph.value:g}, where a whole number is needed. Check it.")
    return int(graph.value)


def without_sums(text: str, families: Sequence[Sequence[str]]) -> str:
    """Write out sum(a, b)of(...) and shift(x, k), which is the name k places after x in its family."""
    own = {folded(name) for family in families for name in family}
    while "sum" not in own and (start := _SUM.search(text)):
        ends, after = _arguments(text, start.end())
        middle = re.compile(r"(?i)\s*of\s*\(").match(text, after)
        terms, end = _arguments(text, middle.end()) if middle else ([], 0)
        if len(ends) != 2 or len(terms) != 1 or _SUM.search(terms[0]):
            raise InputError("a sum is written sum(0, 9)of(shift(x0, i')), with no other sum inside it.")
        first, last = (_whole(x, {}) for x in ends)
        if len(text) + (last - first) * (len(terms[0]) + 3) > limits.FILE_BYTES:
            raise InputError("written out, the sum passes the limit on a file's size. Shorten it.")
        written = "+".join("(" + re.sub(r"(?i)\bi'", f"({k})", terms[0]) + ")" for k in range(first, last + 1))
        text = f"{text[: start.start()]}({written or 0}){text[end:]}"
    parts, end = [], 0
    while (start := _SHIFT.search(text, end)) and folded(start[1]) not in own:
        parts.append(text[end : start.start()])
        (name, *rest), end = _arguments(text, start.end())
        family = next((list(map(folded, x)) for x in families if folded(name.strip()) in map(folded, x)), [])
        if not family or len(rest) != 1 + (folded(start[1]) != "shift"):
            raise InputError("a shift is written shift(x0, 2) or del_shft(x0, 2, tau), with a name from this file.")
        place = family.index(folded(name.strip())) + _whole(rest[0], {})
        if not 0 <= place < len(family):
            raise InputError(
                f"a shift of {name.strip()} by {shown(rest[0])} leads past the names of its kind. Check it."
            )
        parts.append(f"delay({family[place]},{rest[1]})" if rest[1:] else family[place])
    return "".join([*parts, text[end:]])


def _arguments(text: str, start: int) -> tuple[list[str], int]:
    """Those of a call whose bracket has just opened, and the place after it closes."""
    depth, found, first = 1, [], start
    for mark in re.compile(r"[(),]").finditer(text, start):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if depth == (mark[0] == ","):
            found.append(text[first : mark.start()])
            first = mark.end()
        if not depth:
            return found, first
    raise InputError("a bracket is never closed. Add the missing ')'.")
