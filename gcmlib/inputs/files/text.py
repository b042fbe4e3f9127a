"""From a file's bytes to numbered rows of text cells."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import ParseError

from gcmlib.errors import ArgumentError, DataError, named

# Each row has the number of its line in the file.
Rows: TypeAlias = list[tuple[int, list[str]]]

MAX_BYTES = 250_000_000
MAX_CELLS = 50_000_000
_SEPARATORS = ["\t", ";", "|", ",", " "]
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Signs that text read as Windows-1252 was written in another code page.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][\x80-\xbf]|\w[ƒ†‡ˆ‰‹›¤¦¨¬¯¸¹³¼½¾‚„Ž][a-z]")


def contents(path: Path) -> bytes:
    """Read a file that is within the size limit."""
    try:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot open the file: {error.strerror}.") from error
    check_size(len(raw))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return raw


def check_size(size: int) -> None:
    """Refuse a file past the size limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"The file holds {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Read it with pandas, and pass the table to the model."
        )


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        odd = _NOT_WESTERN.search(raw.decode("cp1252", errors="replace"))
        if odd:
            raise DataError(
                f"The text is not UTF-8, and as Windows-1252 it holds {odd.group()!r}. Save it as "
                "UTF-8, or name its code page, as in encoding='cp1251'."
            ) from None
        return "cp1252"
    return "utf-8"


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode text in the encoding given, or in the one that the bytes show."""
    encoding = encoding or _encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError as error:
        raise ArgumentError(f"There is no encoding called {encoding!r}.") from error
    except UnicodeDecodeError as error:
        raise DataError(
            f"Byte {error.start} is not {encoding} text. Save the file as UTF-8, or pass encoding=."
        ) from error
    if "\0" in text:
        raise DataError("The file is not text. Save the table as CSV or .xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Iterable[str], separator: str, strict: bool) -> Rows:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    rows, start = [], 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"Line {start} has unbalanced quotation marks ({error}).") from error
    return rows


def _separator(lines: list[str]) -> str:
    """Choose the separator that splits the most lines into equally many cells."""
    sample = [line for line in lines[:5000] if line.strip()][:200]

    if not sample:
        return ","

    def regular(separator: str) -> float:
        widths = Counter(len(cells) for _, cells in _split(sample, separator, strict=False))
        share = max((n for width, n in widths.items() if width > 1), default=0) / len(sample)
        # Spaces also occur inside cells, so they win only when nothing else comes near.
        return min(share, 0.45) if separator == " " else share

    best = max(_SEPARATORS, key=regular)
    if best == "," and regular(" ") and not re.search(r",\D|\D,", "".join(sample)):
        return " "  # every comma is inside a number
    return best if regular(best) > 0.4 else "\t"


def text_rows(text: str, separator: str | None) -> tuple[Rows, str]:
    """Split text into rows, and say which separator did it."""
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.match(r'"?sep=(.)"?\s*\n', text)
    if declared:
        lines[0], separator = "\n", separator or declared.group(1)
    separator = separator or _separator(lines)
    if len(separator) != 1:
        raise ArgumentError(f"sep must be one character, or ' ' for any spaces, not {separator!r}.")
    spaced = re.compile(f'" +(?={re.escape(separator)}|$)')
    if separator != " ":
        lines = [spaced.sub('"', line) if '" ' in line else line for line in lines]
    return _split(lines, separator, strict=True), separator


def _cell_text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def sheet_rows(raw: bytes, sheet: str | None) -> Rows:
    """Return the rows of a workbook's only sheet with data, or of the sheet named."""
    import openpyxl  # slow to import, and most files are text

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(sum(item.file_size for item in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if sheet is not None and sheet not in names:
            raise ArgumentError(f"There is no sheet {sheet!r}; the sheets are {named(names)}.")
        pages = {name: _page_rows(book[name]) for name in names if sheet in (None, name)}
    except (zipfile.BadZipFile, KeyError, OSError, ParseError) as error:
        raise DataError("The file is not a readable .xlsx workbook. Save it again.") from error
    filled = {name: rows for name, rows in pages.items() if rows}
    if len(filled) > 1:
        raise DataError(f"Several sheets hold data: {named(filled)}. Choose one with sheet=.")
    return next(iter(filled.values()), [])


def _page_rows(page: Any) -> Rows:
    page.reset_dimensions()  # some programs record a wrong size
    rows, width = [], 0
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        cells = [_cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
            width = max(width, len(cells))
        if len(rows) * width > MAX_CELLS:
            raise DataError(f"The sheet is over the limit of {MAX_CELLS:,} cells.")
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
