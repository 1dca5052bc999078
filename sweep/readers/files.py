"""Files as people save them: the one place where bytes become text."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweep.errors import InputError, InputWarning
from sweep.messages import printable, suggestion, within
from sweep.readers import limits

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # ahead of UTF-16's, which it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOO_LARGE = "Check that it is the right file, and write long axes as { start, stop, num }."
_TABLES = ".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xls"  # a workbook is then refused as one
NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DOCUMENTS = {
    rb"\{\\rtf": "rich text (RTF). Save it as plain text; in TextEdit, choose Format > Make Plain Text",
    rb"%PDF-": "a PDF. Copy its text into a plain text file",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page. Download the raw file, or save it as plain text",
}


@contextmanager
def opened(path: Path) -> Iterator[str]:
    """The file's text, with plain line ends, whichever Unicode encoding it has. Refusals inside name the file."""
    with within(path):
        text = decode(read_bytes(path, limits.FILE_BYTES, _TOO_LARGE))
        text = re.sub("\r*\n|\r", "\n", re.sub("\r{3,}", "\r\r", text)).lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
        text, guessed = _from_code_page(text) if NOT_UTF8.search(text) else (text, {})
        if guessed:
            warn(path, f"line {min(guessed)} is not UTF-8, and was read as Windows-1252. Save it as UTF-8 to be sure.")
        try:
            yield text
        except InputError as error:
            message = str(error).replace(printable(str(path.parent)), "")
            for number, letters in guessed.items():
                if message.startswith((f"line {number},", f"line {number}:")) or any(x in message for x in letters):
                    raise InputError(
                        f"line {number} is not UTF-8, and may be in Shift-JIS or another code page. Save the file as "
                        f"UTF-8. Read as Windows-1252, it gives this: {error}"
                    ) from None
            raise


def warn(path: Path, caution: str) -> None:
    warnings.warn(f"{printable(str(path))}: {caution}", InputWarning, stacklevel=2)


def _from_code_page(text: str) -> tuple[str, dict[int, str]]:
    """The text as Windows-1252; and by line, the letters outside comments that are therefore a guess."""
    lines, guessed = [], {}
    for number, line in enumerate(text.split("\n"), 1):
        end = 0 if line.lstrip().startswith(("%", '"')) else len(line.partition("#")[0])
        if letters := "".join(NOT_UTF8.findall(line[:end])):
            guessed[number] = letters.translate(_WINDOWS)
        # In Shift-JIS, Big5 and GBK, the second byte of a character may be that of a backslash.
        lines.append(line[:end] + re.sub(r"(?<=[^\0-\x7f])\\", "?", line[end:]))
    return "\n".join(lines).translate(_WINDOWS), guessed


def locate(name: str, folder: Path) -> Path:
    """The file that a job or a model in `folder` names, perhaps as it was written on Windows."""
    path, from_windows = folder / os.path.expanduser(name), folder / name.replace("\\", "/")
    return from_windows if not os.path.exists(path) and os.path.exists(from_windows) else path


def is_csv(value: object) -> bool:
    """Whether a value in a model or a job names a table's file."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value.strip().lower().endswith(_TABLES))


def with_paths(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The tables of a model or a job that lies in `folder`, with the files of arrays and series located."""
    found = dict(tables)
    for title in "parameters", "initial":
        if isinstance(table := found.get(title), Mapping):
            paths = {k: locate(x.strip(), folder) for k, x in table.items() if isinstance(x, str) and is_csv(x)}
            found[title] = {**table, **paths}
    if isinstance(series := found.get("series"), Mapping):
        files = {k: x for k, x in series.items() if isinstance(x, Mapping) and isinstance(x.get("file"), str)}
        found["series"] = {**series, **{k: {**x, "file": locate(x["file"], folder)} for k, x in files.items()}}
    return found


def read_bytes(path: Path, most: int, remedy: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        kinds = _TABLES if most == limits.CSV_BYTES else (".toml", ".ode", ".xpp", ".txt")
        siblings = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() in kinds)
        raise InputError(
            f"there is no such file. {suggestion(path.name, siblings) if siblings else 'Check the path.'}"
        ) from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if isinstance(error, IsADirectoryError) else getattr(error, "strerror", error)
        raise InputError(f"cannot be read ({reason}). Give the path of a readable file.") from None
    if len(data) > most:
        raise InputError(f"the file is larger than the limit of {most:,} bytes. {remedy}")
    for start, kind in _DOCUMENTS.items():
        if re.match(start, data):
            raise InputError(f"this is {kind}.")
    return data


def decode(data: bytes) -> str:
    """The text, with a surrogate for each byte that is not Unicode."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4 and data.rstrip(b"\0").count(0):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding is None:
        return data.decode("utf-8", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError("this is not a text file, or it is damaged. Save it as plain text, in UTF-8.") from None
