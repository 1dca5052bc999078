"""TOML as people type it. A slip that can mean only one thing is mended, and any other is explained."""

import re
import tomllib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

from sweep.errors import InputError
from sweep.messages import printable, shown
from sweep.readers.syntax import COMMENT_ADVICE, EXPONENT_ADVICE, PLAIN, comma_advice

_ENDS = r"[ \t]*+(?:[,\]}\#=.\n]|\Z)"  # what may follow a string
_BODY = r'(?:[^"\\\n]++|\\[^\n])*+'
_PIECE = re.compile(
    rf'''(?P<curly>[“”„][^“”„"\n]*[“”"]?|[‘’][^‘’'\n]*[‘’']?
        |"(?!{_BODY}"{_ENDS})[^“”"\n]*+[“”](?={_ENDS})|'(?![^'\n]*+'{_ENDS})[^‘’'\n]*+[‘’](?={_ENDS}))
    |(?P<string>"""(?:[^"\\]++|\\.?|"(?!""))*+"{{0,5}}|\'\'\'.*?(?:'{{3,5}}|\Z)|"{_BODY}"?|'[^'\n]*'?)
    |(?P<comment>\#[^\n]*)
    |(?P<bare>\n\s*+|[^"'\#“”„‘’][^"'\#“”„‘’{{}}\n]*+)''',
    re.VERBOSE | re.DOTALL,
)
_WORD = re.compile(r"[\w\u0300-\u036f]+")
_LOOSE_NUMBER = re.compile(r"(?<![\w.])([0-9]+\.|\.[0-9]+)((?:[eE][-+]?[0-9]+)?)(?![\w.])")
_CAPITALISED_VALUE = re.compile(r"(?:^|[=,\[])[ \t]*+(?:True|False|TRUE|FALSE|NaN|Inf)\b(?![ \t]*+[=.])")
_KEY_PART = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{50}}")

_SURE_ESCAPE = r'\\(?:[\\"]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|[ \t]*+\n)'
_NO_ESCAPE = re.compile(r"\\(?:[^btnfr]|[bfr]\w|(?:nu|nabla|neq|tau|theta|times|t(?:ext|an|ilde|frac)[a-z]*)(?![a-z]))")
_FILE_NAME = re.compile(r'(?i)\.(?:toml|ode|xpp|txt|csv|tsv|dat|tab)"$')
_NUMBERS = re.compile(r"(= *+)?\[([-+0-9.eE,\s]++)\]")
_PAIR = re.compile(r"(?<![\w.])(?<![eE][-+])([0-9]++),([0-9]++)(?!\.)")
_DOTTED_COUNT = re.compile(r"(?i)\b(?:members|num|paths|max_steps|t_max|horizon) *= *[1-9][0-9]{0,2}\.000\b")

# The tables whose keys are words of the format, which ignore case. All other keys are the user's names.
_OF_WORDS = re.compile(
    r"(/model)?(/starter)?(|/(ensemble|solver|output|output/times|space|risk|cluster)"
    r"|/(grid|initial|series|events|mortality|processes|grid/[^/]*/sample)/[^/]*)"
)


def parse_toml(text: str, warn: Callable[[str], None]) -> dict[str, Any]:
    """The tables. `warn` is told of what is valid, and may not be what was meant."""
    pieces = list(_PIECE.finditer(text))
    parts = _mended(pieces)
    mended = "".join(parts)
    if _ENDLESS_KEY.search(mended):  # tomllib needs memory as the square of a key's length
        raise InputError("a key has more than 50 dotted parts. Check that this is the right file.")
    starts = [0, *accumulate(map(len, parts[:-1]))]

    def as_written(offset: int) -> int:
        k = bisect_right(starts, offset) - 1
        if pieces[k][0].startswith(parts[k][: offset - starts[k]]):
            return pieces[k].start() + offset - starts[k]
        return max(pieces[k].start(), pieces[k].end() - (starts[k] + len(parts[k]) - offset))  # from its end

    try:
        tables = tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        offset = len(mended.rstrip())
        if found := re.match(r"line (\d+), column (\d+)", place):
            offset = sum(len(line) + 1 for line in mended.split("\n")[: int(found[1]) - 1]) + int(found[2]) - 1
        raise InputError(_explain(cause, text, min(as_written(offset), len(text.rstrip())))) from None
    except (RecursionError, ValueError):
        raise InputError(
            "a value is nested too deeply or has too many digits. Check its brackets and length."
        ) from None
    bare = "".join(x if piece.lastgroup == "bare" else "_" * len(x) for piece, x in zip(pieces, parts, strict=True))
    doubts = list(_doubtful_numbers(bare))
    for offset, message, is_mistake in sorted(doubts, key=lambda doubt: not doubt[2])[:5]:
        line = text.count("\n", 0, as_written(offset)) + 1
        if is_mistake:
            raise InputError(f"line {line}: {message}")
        warn(f"line {line}: {message}")
    return _with_plain_words(tables, "")


def _mended(pieces: list[re.Match[str]]) -> list[str]:
    parts: list[str] = []
    depth = last = 0  # of inline tables; the last piece that is not blank
    for piece in pieces:
        text = piece[0]
        if piece.lastgroup == "comment":
            text = ""
        elif piece.lastgroup == "bare":
            text = _plain(text)
            depth += (text[0] == "{") - (text[0] == "}")
            if depth > 0:
                text = text.replace("\n", " ")
            if text[0] == "}" and parts:
                parts[last] = re.sub(r",(\s*+)$", r" \1", parts[last])
        else:
            if piece.lastgroup == "curly" and len(text) > 1 and text[-1] in "“”‘’\"'":
                text = f'"{text[1:-1]}"'
            text = _with_backslashes(text) if text[0] == '"' and "\\" in text else text
        last = len(parts) if text.strip() else last
        parts.append(text)
    return parts


def _plain(text: str) -> str:
    if not text.isascii():
        text = _WORD.sub(lambda word: word[0] if word[0].isascii() else f'"{word[0]}"', text.translate(PLAIN))  # α = 1
    text = re.sub(r"[^\S\n\t ]", " ", text)
    text = _LOOSE_NUMBER.sub(lambda n: f"{'0' * (n[1][0] == '.')}{n[1]}{'0' * (n[1][-1] == '.')}{n[2]}", text)
    return _CAPITALISED_VALUE.sub(lambda word: word[0].lower(), text)


def _with_backslashes(string: str) -> str:
    """Those of a path or of LaTeX stand for themselves, although TOML would make a tab of the t in two or tau."""
    if _FILE_NAME.search(string) or _NO_ESCAPE.search(re.sub(_SURE_ESCAPE, " ", string)):
        return re.sub(rf"({_SURE_ESCAPE})|\\", lambda match: match[1] or r"\\", string)
    return string


def _doubtful_numbers(bare: str) -> Iterator[tuple[int, str, bool]]:
    """Valid TOML that reads otherwise in much of the world: its place, the message, and whether to refuse it."""
    for match in _DOTTED_COUNT.finditer(bare):
        yield match.start(), f"the point in {shown(match[0])} is a decimal point. Write a thousand as 1000.", False
    for match in _NUMBERS.finditer(bare):
        text = match[2].strip().rstrip(",")
        pairs = _PAIR.findall(text)
        try:
            apart = [float(x) for x in text.split(",")]
            joined = [float(x) for x in _PAIR.sub(r"\1.\2", text).split(",")]
        except ValueError:  # a table's title, or a date
            continue
        groups = re.split(r",\s+", text)
        spaced_so = len(groups) > 1 and len(groups) == len(joined) and "." not in text
        ordered_so = match[1] and len(set(joined)) == len(joined) > 1 and _is_ordered(joined) and not _is_ordered(apart)
        if pairs and (spaced_so or ordered_so):
            message = (
                f"{shown(','.join(pairs[0]))} looks like a number with a decimal comma, and would be two values. "
                "Write decimals with a point and thousands with no mark, or put a space after every comma."
            )
            yield match.start(), message, spaced_so and bool(match[1]) and len(pairs) > 1 and not _is_ordered(apart)


def _is_ordered(values: list[float]) -> bool:
    return sorted(values) in (values, values[::-1])


def _with_plain_words(table: dict[str, Any], path: str) -> dict[str, Any]:
    """[Grid] is [grid], and Start is start."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        is_column = "/grid/" in path and isinstance(value, list) and key.lower() != "values"
        if _OF_WORDS.fullmatch(path) and not is_column and key.lower() not in table and key.lower() not in found:
            key = key.lower()
        deeper = isinstance(value, dict) and path.count("/") < 6
        found[key] = _with_plain_words(value, f"{path}/{key.replace('/', '_')}") if deeper else value
    return found


def _explain(cause: str, text: str, offset: int) -> str:
    first = text.rfind("\n", 0, offset) + 1
    number, column = text.count("\n", 0, offset) + 1, offset - first
    line = text[first:].partition("\n")[0]
    excerpt = line[max(0, column - 50) : column + 40]
    remedy = _remedy(cause, line[max(0, column - 200) : column + 200], line[column : column + 200])
    place = f"line {number}, column {column + 1}"
    return f"{place}: not valid TOML ({printable(cause[:100])}). {printable(remedy)}\n    {printable(excerpt)}"


def _remedy(cause: str, line: str, rest: str) -> str:
    """`rest` is the line from where the reading failed."""
    pieces = [piece for piece in _PIECE.finditer(line) if piece.lastgroup != "comment"]
    code = "".join(piece[0] for piece in pieces)
    bare = "".join(piece[0] if piece.lastgroup == "bare" else '""' for piece in pieces).translate(PLAIN)
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        return "It is given twice: remove one."
    if re.match(r"\s*(?:d\s*\w+\s*/\s*dt|\w+['’′]|\w+\s*\(t\))\s*=", line):
        return 'Name only the species on the left: write x = "..." for dx/dt.'
    if rest.startswith("%") and re.search(r"[0-9] ?%\s*(?:[,\]}]|$)", bare):
        return "Write a percentage as a share: 0.05 for 5 %."
    if rest.startswith(("%", "//", "/*", ";", "!", "--")):
        if rest[0] == ";" and re.search(r"[\[{][^\]}]*;", bare):
            return "Put commas between the items, and write decimals with a point."
        return f"Remove the {rest[:2] if rest[0] in '/-' else rest[0]}. {COMMENT_ADVICE}"
    if re.search(r"(?<![\w.])[0-9.]+(?:[dD][-+]?[0-9]|\s*[*xX]\s*10\s*(?:\^|\*\*|[⁻⁰¹²³⁴-⁹]))", bare):
        return EXPONENT_ADVICE
    # In a list, only a zero after it shows that a comma or a space is no separator.
    zero = "(?=0[0-9])" * ("[" in bare)
    marked = re.search(rf"(?<![\w.])[0-9]+(?:,{zero}[0-9]+|[\s'’]{zero}[0-9]{{3}}\b|(?:\.[0-9]{{3}}){{2}})", code)
    if marked and "(" not in code:
        return comma_advice(marked[0])
    if re.search(r"=\s*(?:c?\([-0-9., ]+,|(?:seq|range|(?:np\.)?linspace)\(|\[?[-0-9.]+:|\{\s*\w+\s*:)", bare):
        return "Write a list as [1, 2, 5], and a range as { start = 0, stop = 1, num = 100 }."
    if plain := re.fullmatch(r"\s*([\w.]{1,64})\s*=\s*([\w.(+-][\w.,()*/^+ -]{0,80}?)\s*", bare):
        return f'Put words and expressions in quotes: {plain[1]} = "{code.partition("=")[2].strip()}".'
    if line.lstrip().startswith("```"):
        return "Remove the ``` lines, which were pasted along with the text."
    if "\\" in bare or '\\"' in code:
        return "Write a path in quotes and with /, and names and expressions without LaTeX."
    if code.count('"') % 2 or "Unterminated" in cause:
        return 'Close the quotes; text of several lines needs """three""".'
    if "Unclosed" in cause or line.count("{") != line.count("}"):
        return "Close the brackets here or above, and put commas between the items."
    return 'Write each line as name = value, with words and expressions in quotes: x = "r*x".'
