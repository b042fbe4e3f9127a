"""The reader for users' files."""

from os import PathLike
from pathlib import Path

import pandas as pd

from gcmlib.errors import ArgumentError, DataError, check_choice
from gcmlib.inputs.files import layout, values
from gcmlib.inputs.files import text as files
from gcmlib.inputs.tables import check_columns


def read_table(
    path: str | PathLike[str],
    index: str | None = None,
    *,
    sheet: str | None = None,
    header: int | None = None,
    names: list[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, space-separated text or an .xlsx workbook.

    The encoding, separator, decimal mark and header are detected. A title above the header,
    blank rows and stray spaces are passed over. An empty cell, ".", "NA", "N/A", "NaN" and
    "NULL" are missing values. Where a file can be read in two ways, an error says where, and
    which option settles it. A file over 250 MB (for a workbook, once unpacked) is refused.

    Parameters
    ----------
    path : str or path
        The file.
    index : str, optional
        The column that labels the cases.
    sheet : str, optional
        The sheet to read, if several hold data.
    header : int, optional
        The number of the header's line, counting from 1.
    names : list of str, optional
        Column names, for a file without a header.
    sep : str, optional
        The separator; " " stands for any run of spaces or tabs.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        For text that is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    pandas.DataFrame
        A column is numeric if all its values are numbers. Otherwise it is text, and a model
        that needs numbers names the cell at fault.

    Examples
    --------
    >>> gcm.read_table(gcm.data_path("dental"), index="child").shape
    (27, 5)
    """
    if not isinstance(path, str | PathLike):
        raise ArgumentError(f"path must be the name of a file, not {type(path).__name__}.")
    check_choice("decimal", decimal, [None, ".", ","])
    file = Path(path).expanduser()
    try:
        raw = files.contents(file)
        if raw.startswith(b"PK\x03\x04"):
            rows = files.sheet_rows(raw, sheet)
        elif sheet is not None:
            raise ArgumentError("sheet= is for workbooks, and this file is text.")
        else:
            rows, sep = files.text_rows(files.decode(raw, encoding), sep)
        columns = [values.Column(text) for _, text in layout.arrange(rows, header, names).items()]
        decimal = decimal or values.decimal_mark(columns, sep)
        table = pd.DataFrame({column.name: column.converted(decimal) for column in columns})
        if index is None:
            return table
        check_columns(table, [index])
        if table[index].isna().any():
            raise DataError(f"The label column {index!r} has a missing value.")
        return table.set_index(index)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
