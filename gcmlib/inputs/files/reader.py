"""The reader for users' files."""

from os import PathLike
from pathlib import Path

import pandas as pd

from gcmlib.errors import ArgumentError, DataError, check_choice, named
from gcmlib.inputs.files import bulk, labelled, layout, limits, text, values, workbooks
from gcmlib.inputs.files.totals import warn_of_totals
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
    """Read a table from text, a workbook (.xlsx, .xls, .ods), Stata (.dta) or SPSS (.sav).

    The format, encoding, separator, decimal mark and header are detected. A title above the
    header, blank rows and stray spaces are passed over. An empty cell, ".", "NA", "N/A", "NaN",
    "NULL", "#N/A" and "#NULL!" are missing values. Where a file can be read in two ways, an error
    says where, and which option settles it. A file over 250 MB (for a workbook, once unpacked) is
    refused.

    A cell merged down a column gives its value to each row. An error cell, such as "#REF!", is
    missing, with a warning. A formula that was never calculated is an error, except in an .xls,
    where it cannot be told from a blank. A row of totals is kept, with a warning.

    Stata's and SPSS's value labels replace their codes, as an ordered Categorical, if every code
    in the column has one. SPSS needs the package pyreadstat.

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
        that needs numbers names the cell at fault. Dates in text files and workbooks stay text.

    Examples
    --------
    >>> gcm.read_table(gcm.data_path("dental"), index="child").shape
    (27, 5)
    """
    if not isinstance(path, str | PathLike):
        raise ArgumentError(f"path must be the name of a file, not {type(path).__name__}.")
    check_choice("decimal", decimal, [None, ".", ","])
    if names is not None and not pd.api.types.is_list_like(names):
        raise ArgumentError(f"names must be a list of column names, not {names!r}.")
    try:
        raw = limits.contents(Path(path))
        if program := labelled.program(raw):
            options: dict[str, object] = {
                "sheet": sheet,
                "header": header,
                "names": names,
                "sep": sep,
            }
            options |= {"decimal": decimal, "encoding": encoding}
            if given := [name for name, value in options.items() if value is not None]:
                raise ArgumentError(f"A file from {program} does not take {named(given)}.")
            table = labelled.read(raw)
        elif workbooks.is_workbook(raw):
            cells = layout.arrange(workbooks.rows(raw, sheet), header, names)
            table = values.table(cells, decimal, sep)
        elif sheet is not None:
            raise ArgumentError("sheet= is for workbooks, and this file is text.")
        else:
            table = _from_text(text.decode(raw, encoding), header, names, sep, decimal)
        warn_of_totals(table)
        if index is None:
            return table
        check_columns(table, [index])
        if table[index].isna().any():
            raise DataError(f"The label column {index!r} has a missing value.")
        return table.set_index(index)
    except DataError as error:
        raise DataError(f"{Path(path).name}: {error}") from error.__cause__


def _from_text(
    content: str, header: int | None, names: list[str] | None, sep: str | None, decimal: str | None
) -> pd.DataFrame:
    if (table := bulk.read(content, header, names, sep, decimal)) is not None:
        return table
    rows, sep = text.rows(content, sep)
    return values.table(layout.arrange(rows, header, names), decimal, sep)
