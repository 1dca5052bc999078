"""The lines of an .ode file, sorted by what they declare. Formulas stay as text here."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from sweep.errors import InputError
from sweep.messages import shown, within
from sweep.readers import limits
from sweep.readers.syntax import PLAIN, comma_advice
from sweep.readers.xppaut.arrays import repeated

Kind = Literal["equation", "parameter", "start", "definition", "derived", "aux", "option", "event", "wiener", "table"]


class Statement(NamedTuple):
    line: int
    kind: Kind
    name: str
    text: str
    arguments: tuple[str, ...] = ()  # of a function; an event's assignments
    repeated: bool = False  # it is one of an array
    bare: bool = False  # a name in a list, with no value


Cautions = list[tuple[int, str]]  # each with its line


_NAME = r"([^\s=()'/!,]++)\s*+"
_FORMS: tuple[tuple[Kind, re.Pattern[str]], ...] = (
    ("equation", re.compile(rf"{_NAME}'\s*+=(.*)")),
    ("equation", re.compile(rf"d\s*+{_NAME}/\s*+d\s*+t\s*+=(.*)", re.IGNORECASE)),
    ("start", re.compile(rf"{_NAME}\(\s*+0\s*+\)\s*+=(.*)")),
    ("derived", re.compile(rf"!\s*+{_NAME}=(.*)")),
    ("definition", re.compile(rf"{_NAME}=(.*)")),
)
_FUNCTION = re.compile(rf"{_NAME}\(([^()]*+)\)\s*+=(.*)")
_PRIMES = str.maketrans(dict.fromkeys("’′´", "'"))

# XPPAUT knows a keyword by its first letter or two.
_LISTS: dict[str, Kind] = {"p": "parameter", "n": "parameter", "i": "start", "w": "wiener"}
_IGNORED = "set", "b", "bdry", "bndry", "boundary", "only", "option", "options", "end"  # none changes the equations
_REFUSED = {
    "ma": "markov chains are not supported. Write equations for the mean occupancies.",
    "sp": "special array functions are not supported. Write out each term.",
    "so": "solv and algebraic equations are not supported. Solve for the variable, and write it as a formula.",
    "ex": "export to compiled code is not supported. Write the equations in the file.",
    "v": "volterra equations, and the old style of variable lists, are not supported. Write x' = ... for each state.",
}
MAP = "makes this a map, in discrete time. Only differential equations are supported: write x' = ..."
BARE_ADVICE = "Write values as a=0.5, b=2, and put # before a comment."


def read_statements(text: str, cautions: Cautions) -> Iterator[Statement]:
    if text.count("\n") > limits.ODE_LINES:
        raise InputError(
            f"there are more lines than the limit of {limits.ODE_LINES:,}. Check that it is the right file."
        )
    for number, code, in_array in repeated(_code_lines(text, cautions)):
        with within(f"line {number}"):
            yield from (statement._replace(repeated=in_array) for statement in _statements(number, code, cautions))


def _code_lines(text: str, cautions: Cautions) -> Iterator[tuple[int, str]]:
    open_set = 0  # the line on which an unfinished set block began
    lines = _joined_lines(text, cautions)
    for number, line in lines:
        with within(f"line {number}"):
            code = _code(line)
            if open_set or re.match(r"set?\s[^={]*\{", code, re.IGNORECASE):
                open_set = 0 if "}" in code else open_set or number
            elif _FORMS[1][1].fullmatch(code) and re.match(r"[^/]*\s", code):
                cautions.append((number, "this is read as an equation, but XPPAUT stops here. Remove its spaces."))
                yield number, code
            elif end := re.fullmatch(r"(d|do|don|done)(\s+[^\s=('].*)?", code, re.IGNORECASE):
                later = (f"line {k}" for k, x in lines if "=" in x.partition("#")[0] and x[0] not in '%"')
                if end[2] and (lost := next(later, "=" in end[2] and "the rest of it")):
                    fault = f"XPPAUT takes {shown(code)} for done, and never reads {lost}. Write done, or begin with #."
                    if end[1].lower() != "done":
                        raise InputError(fault)
                    cautions.append((number, fault))
                break
            elif code:
                comment = "".join(re.split("[#%]|//", line, maxsplit=1)[1:])
                if re.match(r"(?i)i[a-z]*\s+[^\s=(']", code) and re.search(r"[^\W\d]=[-.0-9]", comment):
                    cautions.append((number, "the comment is ignored, but XPPAUT reads the starts in it. Move it."))
                yield number, code
    if open_set:
        raise InputError(f"line {open_set}: this set block is never closed. Add the missing '}}'.")


def _joined_lines(text: str, cautions: Cautions) -> Iterator[tuple[int, str]]:
    """Each line with its continuations, and the number of the first.

    XPPAUT continues any line that has a backslash anywhere. Here it must end the code, or a line of comment.
    """
    parts: list[str] = []
    lines = [*text.translate(PLAIN).translate(_PRIMES).split("\n"), ""]
    for number, line in enumerate(lines, 1):
        in_comment = "".join([*parts[:1], line]).lstrip().startswith(("#", "%", '"'))
        code = "" if in_comment else line.partition("#")[0].rstrip()
        continued = (code or line).rstrip().endswith("\\")
        if "\\" in line and "\\" not in code and (after := lines[number].strip())[:1] not in ("", "#", "%", '"'):
            fate = "It is lost here too" if continued else "Here it is read"
            caution = f"in XPPAUT, the \\ in this comment makes line {number + 1}, {shown(after)}, part of it. {fate}."
            cautions.append((number, f"{caution} Remove the \\."))
        if continued:
            parts.append((code or line).rstrip().rstrip("\\"))
        else:
            yield number - len(parts), "".join([*parts, line]).strip()
            parts = []


def _code(line: str) -> str:
    """The line without its comment."""
    if re.match(r"#include\s+\S+$", line):
        raise InputError("#include is not supported. Paste the other file in its place.")
    if line.startswith(("%", '"')) and not re.match(r"%\s*\[\s*\d+\s*\.\.", line):
        return "%" * (line[0] == "%")  # which ends any block
    return line.partition("#")[0].rstrip("; \t")


def _statements(number: int, code: str, cautions: Cautions) -> Iterator[Statement]:
    if code.startswith("@"):
        yield from _options(number, code[1:])
        return
    if re.search(r"\bint\s*[\[{]", code, re.IGNORECASE):
        raise InputError("volterra integrals, int{...}, are not supported. Write the memory as further equations.")
    if table := re.fullmatch(r"ta[a-z]*\s+([^\s=('%]+)\s*(.*)", code, re.IGNORECASE):
        yield Statement(number, "table", table[1], table[2])
        return
    if re.match(r"0\s*=", code):
        raise InputError(_REFUSED["so"])
    for kind, form in _FORMS:
        if match := form.fullmatch(code):
            yield Statement(number, kind, match[1], match[2].strip())
            return
    if match := _FUNCTION.fullmatch(code):
        arguments = tuple("".join(match[2].split()).split(","))
        if arguments[0].lower() == "t+1":
            raise InputError(f"{shown(match[1] + '(t+1)')} {MAP}")
        yield Statement(number, "definition", match[1], match[3].strip(), arguments)
    else:
        yield from _command(number, code, cautions)


def _command(number: int, code: str, cautions: Cautions) -> Iterator[Statement]:
    match = re.fullmatch(r"([a-z]+)(?:[\s,:]+(.*))?", code, re.IGNORECASE)
    keyword, rest = (match[1].lower(), match[2] or "") if match else ("", "")
    if keyword[:1] in _LISTS:
        yield from _list(number, _LISTS[keyword[0]], re.split("%|//", rest)[0], cautions)
    elif (keyword == "a" or keyword.startswith("au")) and "=" in rest:
        name, _, text = rest.partition("=")
        yield Statement(number, "aux", name.strip(), text.strip())
    elif keyword.startswith("g"):
        yield _event(number, rest)
    elif keyword not in _IGNORED:
        reason = next((reason for start, reason in _REFUSED.items() if keyword.startswith(start)), None)
        raise InputError(
            f"{shown(keyword)}: {reason}"
            if reason
            else f"{shown(code)} is not a statement. Write x' = ..., par a=1 or init x=1, or put # before a comment."
        )


def _event(number: int, text: str) -> Statement:
    """Named for its sign."""
    sign, condition = [*text.partition("{")[0].split(maxsplit=1), "", ""][:2]
    groups = re.findall(r"\{([^{}]*+)\}", text)
    parts = [part.strip() for part in [condition] * bool(condition) + groups]
    if sign not in ("1", "+1", "-1", "0") or len(parts) != 2 or not text.endswith("}"):
        raise InputError("global needs a sign of 1, -1 or 0, a condition and assignments: global 1 x-3 {x=1; y=y/2}.")
    return Statement(number, "event", sign, parts[0], tuple(filter(str.strip, parts[1].split(";"))))


def _list(number: int, kind: Kind, text: str, cautions: Cautions) -> Iterator[Statement]:
    """As in XPPAUT, a bare name is 0. Unless commas set it apart, it is more likely a word of a comment."""
    if marked := re.search(r"=\s*+[-+]?([0-9]++(?:,[0-9]++)+)", text):
        raise InputError(f"{shown(marked[1])} is not a number. {comma_advice(marked[1])}")
    apart = {part.strip() for part in text.split(",")} if "," in text else set()
    stray = []
    for name, value in _assignments(text):
        stray += [name] * (value is None and name not in apart)
        yield Statement(number, kind, name.removesuffix("(0)"), "0" if value is None else value, bare=value is None)
    if stray and kind in ("parameter", "start"):
        caution = f"each word of {shown(' '.join(stray))} is read as a {kind} of 0, as in XPPAUT. {BARE_ADVICE}"
        cautions.append((number, caution))


def _assignments(text: str) -> Iterator[tuple[str, str | None]]:
    """The items of a list such as "a=1, b = 2;c"."""
    for item in re.split(r"[\s,;]+", "=".join(part.strip() for part in text.split("="))):
        name, equals, value = item.partition("=")
        if item:
            yield name, value if equals else None


def _options(number: int, text: str) -> Iterator[Statement]:
    """Options are often malformed, and few of them matter here, so nothing but a map is refused."""
    for name, value in _assignments(text.lower()):
        if name.startswith("meth") and value and value[0] == "d":
            if not "discrete".startswith(value):
                raise InputError(f"XPPAUT reads only the first letter, so {shown('meth=' + value)} {MAP} Or remove it.")
            raise InputError(f"meth=discrete {MAP}")
        if name in ("t0", "fold"):
            yield Statement(number, "option", name, value or "0")
