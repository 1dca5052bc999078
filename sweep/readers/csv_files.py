"""CSV files as people save them: named columns, a vector or a matrix. What is ambiguous is refused, never guessed."""

import csv
import io
import re
import warnings
from array import array
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError, InputWarning
from sweep.messages import printable, shown, suggestion, within
from sweep.readers import limits
from sweep.readers.csv_values import (
    MISSING,
    NUMBER_LIKE,
    TextColumn,
    holds_dates,
    numbered_days,
    plain,
    read_days,
    read_numbers,
)
from sweep.readers.files import NOT_UTF8, decode, read_bytes
from sweep.readers.syntax import canonical

_HEAD = 200  # rows in which the header is looked for
_BLOCK = 500  # rows held as separate cells at once
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "cp850", "gb18030", "cp932", "cp949", "cp950"
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average):?")
_QUANTITY = re.compile(r"(?:^|[\s~<>=≈($€£])[-+.]?[0-9](?!/[^\W\d])")  # but not the digits in m2, d-1 or 1/d


class Row(NamedTuple):
    line: int
    cells: list[str]


class Columns(NamedTuple):
    numbers: dict[str, np.ndarray]  # under the names as they were asked for, in the file's order
    others: list[str]  # the headings of the columns that were not asked for
    origin: datetime | None  # if the times are dates


def read_columns(
    path: Path, required: Collection[str] = (), optional: Collection[str] = (), time: str | None = None
) -> Columns:
    """The named columns, of which there must be one at least. That named by `time` may hold dates, which become days
    since the earliest.
    """
    names = list(dict.fromkeys([*required, *optional]))
    with within(path):
        data = _load(path, names)
        separator, header = _find_header(data, names, required)
        places = _match(header, names, required)
        rows = (row for row in _rows(data, separator) if row.line > header.line and not _is_comment(row))
        del data  # so that it goes with the last row
        columns = _gather(_without_units(path, rows, places.values()), header, separator)
        wanted = {name: columns[place] for name, place in places.items()}
        others = [column for place, column in enumerate(columns) if place not in places.values()]
        dates = read_days(wanted.pop(time)) if time in wanted and holds_dates(wanted[time]) else None
        numbers, origin = dict(zip(wanted, read_numbers(list(wanted.values()), separator, others), strict=True)), None
        if time in places:
            numbers[time], origin = dates or numbered_days(wanted[time], numbers[time])
    return Columns({name: numbers[name] for name in places}, [x.name for x in others if x.text.strip()], origin)


def read_array(
    path: Path, name: str, labels: Sequence[Sequence[str]], orders: list[list[str]] | None = None
) -> np.ndarray:
    """A vector or a matrix, with an entry for each of the labels. A vector may be the column `name` of a wider table.

    Where the file has these labels, they give the order. If the labels are just 1, 2, ..., any names will do, and are
    taken in the order in which they were first met: `orders` remembers that from file to file.
    """
    with within(path):
        data = _load(path, [label for group in labels for label in group])
        readings, refusals = [], []
        for separator, rows in _tables(data):
            met = list(orders or ())
            try:
                readings.append((_array(rows, separator, name, labels, met), met))
            except InputError as error:
                refusals.append(error)
        if not readings:
            raise refusals[0]
        if any(not np.array_equal(values, readings[0][0]) for values, _ in readings):
            raise InputError("its commas may be separators or decimal marks. Add a header, or use decimal points.")
    if orders is not None:
        orders[:] = readings[0][1]
    return readings[0][0]


def _load(path: Path, names: Sequence[str]) -> bytes:
    """The file in UTF-8. An older encoding matters only to names, so it is the one in which most of them are found."""
    data = read_bytes(path, limits.CSV_BYTES, "Keep only the rows and columns that are needed.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive, not a text file. Save the sheet as CSV.")
    if not data.isascii() or b"\0" in data:
        text = decode(data)
        if NOT_UTF8.search(text):
            heads = {page: _folded(data[:100_000].decode(page, "replace")) for page in _CODE_PAGES}
            foreign = [_folded(name) for name in names if not name.isascii()]
            text = data.decode(max(heads, key=lambda page: sum(x in heads[page] for x in foreign)), "replace")
        data = plain(text).encode()
    return data.rstrip(b"\x1a")


def _rows(data: bytes, separator: str) -> Iterator[Row]:
    """The rows that are not empty. A space as the separator stands for any run of spaces and tabs."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                # An open quote swallows the rows after it, and what is left may still look like a table.
                if any(part.count(separator) >= max(len(cells) - 1, 1) for x in cells for part in x.split("\n")[1:]):
                    raise csv.Error
                cells = [cell.replace("\n", " ") for cell in cells]
            cells = list(map(str.strip, cells))
            if any(cells) and not cells[0].startswith("```"):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a quote is never closed, or this is not a table. Check the line.") from None


def _head(data: bytes, separator: str, count: int) -> list[Row]:
    """The first rows, as far as they can be read with a separator that may be the wrong one."""
    rows: list[Row] = []
    try:
        rows.extend(islice(_rows(data, separator), count))
    except InputError:
        return rows
    return rows


def _is_comment(row: Row) -> bool:
    return row.cells[0][:2] in ("#", "# ", "##") and not row.cells[0].startswith("###")  # not #N/A, nor a narrow cell


def _folded(text: str) -> str:
    return re.sub(r"[\W_]+", "_", canonical(text).casefold()).strip("_")


def _meant(heading: str, names: Collection[str]) -> list[str]:
    """The names that a heading may stand for: as it is, or else without its unit, or else in another case."""
    heading = canonical(heading.lstrip("#").strip())
    forms = heading, re.sub(r"\s*\([^()]*\)$|\s+\[[^][]*\]$", "", heading)
    for spelling in canonical, lambda text: re.sub(r"[\s_.]+", "_", canonical(text).casefold()):
        for form in map(spelling, forms):
            if found := [name for name in names if spelling(name) == form]:
                return found
    return []


def _find_header(data: bytes, names: Sequence[str], required: Collection[str]) -> tuple[str, Row]:
    """The separator and the row that show most of the names. Titles and notes above it are passed over."""
    known = {_folded(name) for name in names}

    def merit(row: Row) -> tuple[int, bool, int]:
        found = sum(_folded(x) in known or _folded(re.split(r"\(| \[", x)[0]) in known for x in row.cells if x)
        return found, not any(map(NUMBER_LIKE.fullmatch, row.cells)), sum(map(bool, row.cells))

    candidates = [(separator, row) for separator in "\t;,|" for row in _head(data, separator, _HEAD)]
    if not candidates:
        raise InputError("the file has no rows. Check that it was saved whole.")
    best = max(candidates, key=lambda pair: merit(pair[1]))
    if merit(best[1])[0] < max(len(required), 1):
        spaced = [Row(line, cells[cells[0] == "#" :]) for line, cells in _head(data, " ", _HEAD)]
        row = max(spaced, key=merit, default=best[1])
        if merit(row)[0] > merit(best[1])[0] and len(row.cells) == len(spaced[-1].cells):
            return " ", row
    return best


def _match(header: Row, names: Sequence[str], required: Collection[str]) -> dict[str, int]:
    """The place of each name that the header has."""
    meant = [_meant(cell, names) if cell else [] for cell in header.cells]
    exact = {canonical(cell) for cell in header.cells} & set(map(canonical, names))
    places: dict[str, int] = {}
    for place, (cell, found) in enumerate(zip(header.cells, meant, strict=True)):
        found = [name for name in found if canonical(name) == canonical(cell) or canonical(name) not in exact]
        if len(found) > 1:
            raise InputError(f"the column {shown(cell)} may be {' or '.join(map(shown, found))}. Spell it as one.")
        if found and places.setdefault(found[0], place) != place:
            raise InputError(f"line {header.line}: two columns are named {shown(found[0])}. Rename or remove one.")
    for name in required:
        if name not in places:
            advice = suggestion(name, filter(None, header.cells))
            raise InputError(f"no column is named {shown(name)} in the header, on line {header.line}. {advice}")
    if not places:
        raise InputError(f"no row names its columns. Put their names above the numbers. {suggestion('', names)}")
    return places


def _without_units(path: Path, rows: Iterator[Row], places: Collection[int]) -> Iterator[Row]:
    for row in islice(rows, 1):
        wanted = [cell for place, cell in enumerate(row.cells) if place in places]
        dashes = len(row.cells) > 1 and set(row.cells) <= {"", "-"}
        if any(map(_QUANTITY.search, row.cells)) or (all(map(MISSING.fullmatch, wanted)) and not dashes):
            yield row
        else:
            message = f"{printable(str(path))}: line {row.line} has no numbers, and was passed over as a row of units."
            warnings.warn(message, InputWarning, stacklevel=2)
    yield from rows


def _gather(rows: Iterator[Row], header: Row, separator: str) -> list[TextColumn]:
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    texts = [bytearray() for _ in range(width)]  # which grow in place, where joining pieces would hold each twice
    lines = array("l")
    while block := list(islice(rows, _BLOCK)):
        for row in block:
            if len(row.cells) != width:
                _check_width(row, width, separator)
        lines.extend(row.line for row in block)
        if len(lines) > limits.CSV_ROWS:
            raise InputError(f"there are more rows than the limit of {limits.CSV_ROWS:,}. Use fewer.")
        for text, cells in zip(texts, zip(*(row.cells for row in block), strict=False), strict=False):
            text += "\n".join(["", *cells]).encode()
        last = block[-1]
    if not lines:
        raise InputError(f"there are no rows below the header, on line {header.line}. Check that it was saved whole.")
    _refuse_summary(last)
    return [TextColumn(name, str(memoryview(texts.pop(0))[1:], "utf-8"), lines) for name in header.cells[:width]]


def _check_width(row: Row, width: int, separator: str) -> None:
    if len(row.cells) < width or any(row.cells[width:]):
        remedy = "Give every row a cell for each column, name every column, and begin a note with #."
        if separator == "," and len(row.cells) > width:
            remedy = "If its numbers have commas, use decimal points or save the file with semicolons. " + remedy
        raise InputError(f"line {row.line} has {len(row.cells)} cells, where the table has {width}. {remedy}")


def _refuse_summary(last: Row) -> None:
    for cell in filter(_SUMMARY.fullmatch, last.cells):
        raise InputError(f"line {last.line}: {shown(cell)} looks like a summary of the rows. Remove it, or rename it.")


def _tables(data: bytes) -> list[tuple[str, list[Row]]]:
    """Each way to split a file that need have no header. Its last row shows the separator."""
    tables = {}
    for separator in "\t;|, ":
        rows = [row for row in _head(data, separator, limits.PARAMETERS + _HEAD) if not _is_comment(row)]
        if rows and len(rows[-1].cells) > 1:
            tables[separator] = rows
            if separator in "\t;|":
                return [(separator, rows)]
    single = [row for row in islice(_rows(data, "\t"), limits.PARAMETERS + _HEAD) if not _is_comment(row)]
    if not single:
        raise InputError("the file has no rows. Check that it was saved whole.")
    if "," in tables and any(len(x.cells) > 1 and not NUMBER_LIKE.fullmatch(x.cells[-1]) for x in tables[","]):
        return [(",", tables[","])]  # a header has commas too
    return [*tables.items(), ("\n", single)]


def _array(
    rows: list[Row], separator: str, name: str, labels: Sequence[Sequence[str]], orders: list[list[str]]
) -> np.ndarray:
    header, body = _split_array(rows, separator, labels)
    if len(labels) == 1 and len(body) == 1 < len(labels[0]):  # a vector that lies in a row
        return _array(rows, separator, name, [["1"], labels[0]], orders)[0]
    _refuse_summary(body[-1])
    lines = [row.line for row in body]
    headings = header or [str(place + 1) for place in range(len(body[0].cells))]
    texts = map("\n".join, zip(*(row.cells for row in body), strict=True))
    columns = [TextColumn(heading, text, lines) for heading, text in zip(headings, texts, strict=True)]
    width = len(labels[1]) if len(labels) > 1 else 1
    named = [x for x in columns if header and len(labels) == 1 and _meant(x.name, [name])]
    named = [x for x in named if x.name == name] or named
    side = _label_column([x for x in columns if x not in named], labels[0]) if len(columns) > width else None
    chosen = named or [x for x in columns if x is not side]
    if len(chosen) > width > 1 and header:  # there are other columns beside the matrix
        wanted = set(map(_folded, side.text.split("\n") if side and labels[0] == labels[1] else labels[1]))
        chosen = max(chosen, [x for x in chosen if _folded(x.name) in wanted], key=lambda some: len(some) == width)
    if (len(body), len(chosen)) != (len(labels[0]), width):
        size = " by ".join(str(len(group)) for group in labels)
        hint = f", or head one column {shown(name)}" if len(labels) == 1 and len(chosen) > 1 else ""
        raise InputError(
            f"the table from line {lines[0]} is {len(body)} by {len(chosen)}, where {name} needs {size} numbers. "
            f"Check it against the indices{hint}."
        )
    values = np.column_stack(read_numbers(chosen, separator, columns))
    if side and len(body) > 1:
        values = values[_order(side.text.split("\n"), labels[0], orders)]
    if header and len(labels) > 1:
        values = values[:, _order([x.name for x in chosen], labels[1], orders)]
    return values if len(labels) > 1 else values[:, 0]


def _label_column(columns: Sequence[TextColumn], labels: Sequence[str]) -> TextColumn | None:
    """The one that has the index's names; or else the first of text; or else the first, if it numbers the rows."""
    cells = [column.text.split("\n") for column in columns]
    texts = [k for k, own in enumerate(cells) if all(own) and not any(map(NUMBER_LIKE.fullmatch, own))]
    texts.sort(
        key=lambda k: (set(map(_folded, cells[k])) != set(map(_folded, labels)), len(set(cells[k])) < len(labels))
    )
    return columns[texts[0]] if texts else columns[0] if cells and _are_labels(cells[0], labels) else None


def _split_array(rows: list[Row], separator: str, labels: Sequence[Sequence[str]]) -> tuple[list[str], list[Row]]:
    """The header, if there is one, and the rows of numbers, all of one width and without empty margins."""
    filled_in = ([cell for cell in row.cells if cell not in ("", "-")] for row in rows)
    counts = [sum(bool(NUMBER_LIKE.fullmatch(x) or MISSING.fullmatch(x)) for x in cells) for cells in filled_in]
    # A note above the table may have a number in it, but not where the table's rows are expected.
    expected = len(rows) - len(labels[0])
    start = next((i for i, count in enumerate(counts) if count > 0.5 * counts[-1] * (i < expected)), None)
    if start is None:
        raise InputError("there are no rows of numbers. Check that this is the right file, and remove any units.")
    top = [cell for cell in rows[start].cells if cell][-len(labels[-1]) :]
    across = len(labels) > 1 or len(rows) - start == 2 != len(labels[0])
    if across and len(rows) - start in (len(labels[0]) + 1, 2 * (len(labels) == 1)) and _are_labels(top, labels[-1]):
        start += 1  # the columns are numbered
    body = rows[start:]
    filled = [place for row in body for place, cell in enumerate(row.cells) if cell]
    left, right = min(filled), max(filled) + 1
    for row in body:
        _check_width(row, right, separator)
    header: list[str] = []
    for row in rows[:start][::-1][:3]:  # units may stand between the names and the numbers
        cells = row.cells if len(row.cells) >= right else ["", *row.cells]  # R leaves out the corner
        cells = cells[left:right]
        fits = len(cells) == right - left and all(cells[1:]) and any(cells)
        if fits and (not header or len(set(header[1:])) < len(header[1:])):
            header = cells
    return header, [Row(row.line, row.cells[left:right]) for row in body]


def _are_labels(cells: Sequence[str], labels: Sequence[str]) -> bool:
    """Numbers are labels only if they are the index's own, or count from 0 or 1."""
    if not any(NUMBER_LIKE.fullmatch(cell) for cell in cells):
        return True
    counts = [[str(k + first) for k in range(len(cells))] for first in (0, 1)]
    return list(cells) in counts or sorted(cells) == sorted(labels)


def _order(found: Sequence[str], labels: Sequence[str], orders: list[list[str]]) -> list[int]:
    """For each label, the place of its row or column."""
    numbered = all(label.isdecimal() for label in labels)
    if numbered and all(re.fullmatch(r"\D*[0-9]+", cell) for cell in found):  # sp1, sp10, sp2, as a sort leaves them
        stems = {re.sub("[0-9]+$", "", cell) for cell in found}
        numbers = [re.sub(r"^\D*0*(?=[0-9])", "", cell) for cell in found]
        found = numbers if len(stems) == 1 and sorted(numbers) == sorted(labels) else found
    if sorted(found) == sorted(labels):
        return [found.index(label) for label in labels]
    keys = [_folded(cell) for cell in found]
    if len(set(keys)) < len(keys):
        twice = next(cell for cell, key in zip(found, keys, strict=True) if keys.count(key) > 1)
        raise InputError(f"the label {shown(twice)} is used twice. Give each row and each column its own.")
    wanted = [_folded(label) for label in labels]
    if numbered:
        wanted = next((order for order in orders if set(order) == set(keys)), keys)
        orders.append(wanted)
    elif all(re.fullmatch(r"[vx]?[0-9]+", key) for key in keys) and not set(keys) & set(wanted):
        wanted = keys  # what R and pandas write when there are no names
    for label, key in zip(labels, wanted, strict=True):
        if key not in keys:
            raise InputError(f"no row or column is labelled {shown(label)}. {suggestion(label, found)}")
    return [keys.index(key) for key in wanted]
