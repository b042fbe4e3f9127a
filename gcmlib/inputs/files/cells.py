"""Finding the cells that calamine shows as blank: errors, formulas without values, and merges."""

import io
import posixpath
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree
from zipfile import ZipFile

import xlrd


@dataclass
class Marks:
    """A sheet's special cells, by names such as B4. A merge is (top row, column, last row)."""

    errors: dict[str, str] = field(default_factory=dict)
    uncalculated: list[str] = field(default_factory=list)
    merged: list[tuple[int, int, int]] = field(default_factory=list)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """Look up an attribute in any namespace. If there are several, the last is the finest."""
    return [default, *(value for key, value in element.items() if _local(key) == name)][-1]


def in_xls(raw: bytes, sheet: str) -> Marks:
    """Examine a sheet of an .xls workbook."""
    book = xlrd.open_workbook(
        file_contents=raw, logfile=io.StringIO(), on_demand=True, ignore_workbook_corruption=True
    )
    return Marks(
        {
            xlrd.cellname(i, j): xlrd.error_text_from_code.get(cell.value, "an error")
            for i, row in enumerate(book.sheet_by_name(sheet).get_rows())
            for j, cell in enumerate(row)
            if cell.ctype == xlrd.XL_CELL_ERROR
        }
    )


def in_zip(archive: ZipFile, sheet: str) -> Marks:
    """Examine a sheet of an .xlsx or .ods workbook."""
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    if "content.xml" in parts:
        return _in_ods(archive.read(parts["content.xml"]), sheet)
    book, links = (
        ElementTree.fromstring(archive.read(parts[f"xl/{name}"]))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    link = next(_attribute(e, "id") for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
    target = next(e.attrib["Target"] for e in links if e.get("Id") == link)
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    is_stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    return _in_xlsx(archive.read(parts[path.lower()]), is_stale)


def _in_xlsx(xml: bytes, is_stale: bool) -> Marks:
    marks, results, number = Marks(), {}, 0
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return marks
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(row.tag) == "row":
            number = int(row.get("r", number + 1))
            for position, cell in enumerate(row):
                name = cell.get("r") or xlrd.cellname(number - 1, position)
                value = cell.findtext("{*}v")
                if cell.get("t") == "e":
                    marks.errors[name] = value or "an error"
                elif cell.find("{*}f") is not None and cell.get("t") != "inlineStr":
                    results[name] = value or ("" if cell.get("t") == "str" else None)
            row.clear()
    # Some programs store 0 for every formula, and ask for a calculation when the file is opened.
    are_placeholders = is_stale and set(results.values()) == {"0"}
    marks.uncalculated = [
        name for name, value in results.items() if value is None or are_placeholders
    ]
    return marks


def _in_ods(xml: bytes, sheet: str) -> Marks:
    marks, top = Marks(), 0
    tables = ElementTree.fromstring(xml).iterfind(".//{*}table")
    table = next(table for table in tables if _attribute(table, "name") == sheet)
    for row in table.iterfind(".//{*}table-row"):
        left = 0
        for cell in row:
            kind, shown = _attribute(cell, "value-type"), "".join(cell.itertext()).strip()
            if kind == "error":
                marks.errors[xlrd.cellname(top, left)] = shown
            elif _attribute(cell, "formula") and not kind and not len(cell):
                marks.uncalculated.append(xlrd.cellname(top, left))
            if (rows := int(_attribute(cell, "number-rows-spanned", "1"))) > 1:
                marks.merged.append((top, left, top + rows - 1))
            left += int(_attribute(cell, "number-columns-repeated", "1"))
        top += int(_attribute(row, "number-rows-repeated", "1"))
    return marks
