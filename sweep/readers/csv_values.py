"""The numbers and dates in a CSV file's cells, in whichever convention the file as a whole shows."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.messages import shown
from sweep.readers.syntax import DASHES, INVISIBLE

NUMBER_LIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)?")
MISSING = re.compile(r"(?i)|n/?a|nan|null|none|[-+]?inf(?:inity)?|[-.?]+|#[\w/]+[!?]?")

_SIGNS = str.maketrans(dict.fromkeys(DASHES, "-") | dict.fromkeys(INVISIBLE + "\0") | {"’": "'"})
_ODD_FORMS = {  # by decimal mark: a line that is not a number
    mark: re.compile(
        rf"^(?![-+]?(?:(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})++)(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)"
        r"(?:[eE][-+]?[0-9]++)?$).*",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
_DAYS = [
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%Y-%m"),
    *(
        gap.join((*order, year))
        for gap, year in product("/.- ", ("%Y", "%y"))
        for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"), ("%d", "%B"))
    ),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y"),
]
_SPREADSHEET_ORIGIN = datetime(1899, 12, 30)
_HOURS = "", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"


class TextColumn(NamedTuple):
    """A column as one text with a line for each cell, which takes a tenth of the memory of a list."""

    name: str
    text: str
    lines: Sequence[int]  # of each cell, in the file

    def refusal(self, row: int, fault: str) -> InputError:
        return InputError(f"line {self.lines[row]}, column {shown(self.name)}: {fault}")


def plain(text: str) -> str:
    """With ordinary digits, minus signs and spaces. Raised digits stay, since 10² is not 102."""
    if text.isascii():
        return text.replace("\0", "")
    parts = re.split("([²³¹\u2070-\u209f¼-¾])", text.translate(_SIGNS))
    return "".join(part if i % 2 else unicodedata.normalize("NFKC", part) for i, part in enumerate(parts))


def read_numbers(columns: Sequence[TextColumn], separator: str, others: Sequence[TextColumn] = ()) -> list[np.ndarray]:
    """Finite numbers, with one decimal mark for all. The `others` may tell which it is, if these do not."""
    marks = list(_ODD_FORMS) if any("," in x.text or separator in ";\t" for x in columns) else ["."]
    faults = {mark: _first_fault(columns, mark) for mark in marks}
    marks = [mark for mark in marks if faults[mark] is None]
    if not marks:
        raise _not_a_number(*max(filter(None, faults.values()), key=lambda fault: _rank(*fault)))
    if len(marks) > 1:
        marks = [_settle_mark(columns, others)]
    return [_convert(column, marks[0]) for column in columns]


def _first_fault(columns: Sequence[TextColumn], mark: str) -> tuple[TextColumn, re.Match[str]] | None:
    return next(((column, odd) for column in columns if (odd := _ODD_FORMS[mark].search(column.text))), None)


def _rank(column: TextColumn, odd: re.Match[str]) -> tuple[bool, int]:
    """A word is a fault with either mark. Otherwise the mark that held out longer is the file's."""
    return not NUMBER_LIKE.fullmatch(odd[0]), odd.start()


def _not_a_number(column: TextColumn, odd: re.Match[str]) -> InputError:
    if MISSING.fullmatch(odd[0]):
        found = f"{shown(odd[0])} is not a finite number" if odd[0] else "the cell is empty"
        fault = f"{found}. Give a number, with 0 for none, or remove the row."
    elif NUMBER_LIKE.fullmatch(odd[0]):
        fault = f"{shown(odd[0])} does not fit the file's other numbers. Use one decimal mark, and no thousands marks."
    else:
        fault = f"{shown(odd[0])} is not a number. Write it plainly, as in -0.5 or 2e-3, with no unit or note."
    return column.refusal(column.text.count("\n", 0, odd.start()), fault)


def _settle_mark(columns: Sequence[TextColumn], others: Sequence[TextColumn]) -> str:
    """Every number can be read with either mark, as 12 and 1,234 can."""
    doubt = next(((x, found) for x in columns if (found := re.search("(?m)^.*[.,].*", x.text))), None)
    if doubt is None:
        return "."
    fits = [{mark for mark, odd in _ODD_FORMS.items() if not odd.search(other.text)} for other in others]
    marks = {".", ","}.intersection(*filter(None, fits))
    if len(marks) == 1:
        return marks.pop()
    column, found = doubt
    whole = re.sub("[.,]", "", found[0])
    raise column.refusal(
        column.text.count("\n", 0, found.start()),
        f"{shown(found[0])} may have a decimal mark or a thousands mark. Write {found[0]}0 for the first, or drop "
        f"the marks, as in {whole}, for the second.",
    )


def _convert(column: TextColumn, mark: str) -> np.ndarray:
    text = column.text.translate({ord(c): None for c in ".,' "} | {ord(mark): "."})
    values = np.fromstring(text, sep="\n") + 0.0
    if not np.isfinite(values).all():
        raise column.refusal(int(np.argmin(np.isfinite(values))), "the number is too large. Check its exponent.")
    return values


class Times(NamedTuple):
    values: np.ndarray
    origin: datetime | None = None  # of dates: the earliest, since which the values are days


def holds_dates(column: TextColumn) -> bool:
    return not NUMBER_LIKE.fullmatch(first := column.text.partition("\n")[0]) or bool(_date_readers(first))


def read_days(column: TextColumn) -> Times:
    cells = column.text.split("\n")
    readings, furthest = [], 0
    for reader in _date_readers(cells[0]):
        dates: list[datetime] = []
        with suppress(ValueError):
            dates.extend(map(reader, cells))
        furthest = max(furthest, len(dates))
        if len(dates) == len(cells) and len({date.tzinfo is None for date in dates}) == 1:
            readings.append(dates)
    if not readings:
        row = furthest % len(cells)
        raise column.refusal(row, f"{shown(cells[row])} is not a time like the rest. Write numbers, or 2024-01-31.")
    for other in readings[1:]:
        for row, (one, two) in enumerate(zip(readings[0], other, strict=True)):
            if one != two:
                fault = f"{shown(cells[row])} may be {one:%d %B} or {two:%d %B}. Write dates as {one:%Y-%m-%d}."
                raise column.refusal(row, fault)
    origin = min(readings[0])
    return Times(np.array([(date - origin) / timedelta(days=1) for date in readings[0]]), origin.replace(tzinfo=None))


def numbered_days(column: TextColumn, values: np.ndarray) -> Times:
    """Numbers under a heading such as "date" are dates too, if they are like 20240131 or a spreadsheet's 45322."""
    if re.search(r"(?i)(?<![a-z])(?:date|datum|fecha)", column.name):
        if re.fullmatch(r"(?:[12][0-9]{7}\n)++", column.text + "\n"):
            return read_days(column._replace(text=re.sub(r"(....)(..)(..)", r"\1-\2-\3", column.text)))
        if values.min() > 10_000 and values.max() < 80_000:
            return Times(values - values.min(), _SPREADSHEET_ORIGIN + timedelta(days=values.min()))
    return Times(values)


def _date_readers(cell: str) -> list[Callable[[str], datetime]]:
    """Each way in which this cell is a date."""
    if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", cell):
        with suppress(ValueError):
            datetime.fromisoformat(cell)
            return [datetime.fromisoformat]
    readers = []
    for day in _DAYS if len(cell) < 40 and not cell.replace(".", "", 1).isdigit() else ():
        with suppress(ValueError):
            (reader := _reader(day))(cell)
            readers.append(reader)
    return readers


def _reader(day: str) -> Callable[[str], datetime]:
    def read(cell: str) -> datetime:  # spreadsheets leave the hour out at midnight, so each cell has its own form
        hour = _HOURS[min(cell.count(":"), 2) + 2 * (":" in cell and cell[-1] in "mM")]
        return datetime.strptime(cell, day + hour)

    return read
