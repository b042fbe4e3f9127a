"""From users' arrays and tables to labelled tables of finite numbers."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gcmlib.errors import (
    ArgumentError,
    CategoryWarning,
    DataError,
    MissingDataWarning,
    check_choice,
    named,
    warn,
)
from gcmlib.numerics.arrays import Array


def is_labelled(data: Any) -> bool:
    """Say whether the data carry their own case labels."""
    return isinstance(data, pd.DataFrame | pd.Series)


def as_table(name: str, data: Any) -> pd.DataFrame:
    """View a vector or a matrix as a table with a row for each case."""
    if is_labelled(data):
        table = pd.DataFrame(data)
    else:
        try:
            if np.ma.isMaskedArray(data):
                data = np.ma.filled(data.astype(float), np.nan)
            array = np.asarray(data)
        except ValueError as error:
            raise DataError(f"{name} must be a rectangular array of numbers.") from error
        if array.ndim not in (1, 2):
            raise DataError(f"{name} must be a vector or a matrix, with a row for each case.")
        table = pd.DataFrame(array, copy=False)
    if table.empty:
        raise DataError(f"{name} is empty: its shape is {table.shape}.")
    check_unique(table.columns, f"column names in {name}")
    return table


def check_unique(labels: pd.Index, what: str = "case labels") -> None:
    """Refuse repeated labels, since results are looked up by label."""
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise DataError(
            f"The {what} must be unique, but these are repeated: {named(repeated)}. "
            "Rename them, or number the rows with reset_index()."
        )


def check_columns(data: Any, names: Iterable[Hashable]) -> None:
    """Refuse anything but a table that has each named column exactly once."""
    if not isinstance(data, pd.DataFrame):
        raise ArgumentError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    # A list, since an Index cannot look up an unhashable name, such as a list given by mistake.
    names, present = list(names), list(data.columns)
    absent = [name for name in names if name not in present]
    if absent:
        raise DataError(
            f"The table has no column {named(absent)}. Its columns are {named(data.columns, 30)}."
        )
    check_unique(data.columns[data.columns.isin(names)], "column names")


def aligned(**inputs: Any) -> list[pd.DataFrame]:
    """Turn inputs with a row for each case into tables with the same rows, matched by label."""
    tables = {name: as_table(name, data) for name, data in inputs.items()}
    if len({len(table) for table in tables.values()}) > 1:
        counts = ", ".join(f"{name} has {len(table)}" for name, table in tables.items())
        raise DataError(f"The numbers of cases differ: {counts}.")
    labelled = [name for name, data in inputs.items() if is_labelled(data)]
    cases = tables[(labelled or list(inputs))[0]].index
    check_unique(cases)
    for name, table in tables.items():
        if name in labelled and not table.index.equals(cases):
            unmatched = cases[~cases.isin(table.index)]
            if len(unmatched):
                raise DataError(
                    f"{labelled[0]} and {name} label their cases differently: {name} lacks "
                    f"{named(unmatched)}. Give them the same labels, or pass plain arrays."
                )
            table = table.loc[cases]
        tables[name] = table.set_axis(cases)
    return list(tables.values())


def numeric(table: pd.DataFrame, row: str = "case") -> pd.DataFrame:
    """Convert a table to floats, naming the first cell that is text or infinite."""
    if not (table.dtypes == np.float64).all():
        columns = [_numeric_column(column, row) for _, column in table.items()]
        values = np.column_stack(columns)
        table = pd.DataFrame(values, index=table.index, columns=table.columns, copy=False)
    infinite = np.isinf(table.to_numpy())
    if infinite.any():
        i, j = np.argwhere(infinite)[0]
        raise DataError(
            f"Column {named([table.columns[j]])} is infinite for {row} "
            f"{named([table.index[i]])}. Correct the value, or mark it as missing."
        )
    return table


def _numeric_column(column: pd.Series, row: str) -> Array:
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {named([column.name])} holds {column.dtype} values. Convert them to real "
            "numbers, such as days since the start."
        )
    if not types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        stray = column[numbers.isna() & column.notna()]
        if len(stray):
            raise DataError(
                f"Column {named([column.name])} must be numeric, but {row} "
                f"{named(stray.index[:1])} has {named(stray.iloc[:1])}. "
                "Correct the value, or mark it as missing."
            )
        column = numbers
    return column.to_numpy(dtype=float, na_value=np.nan)


def complete_cases(missing: str, *tables: pd.DataFrame, row: str = "case") -> list[pd.DataFrame]:
    """Drop the rows that have a missing value in any table, and say which."""
    check_choice("missing", missing, ["drop", "raise"])
    gaps = [table.isna().to_numpy() for table in tables]
    if not any(gap.any() for gap in gaps):
        return list(tables)
    incomplete = np.any([gap.any(axis=1) for gap in gaps], axis=0)
    columns = [
        name
        for table, gap in zip(tables, gaps, strict=True)
        for name in table.columns[gap.any(axis=0)]
    ]
    cases = named(tables[0].index[incomplete], 20)
    where = f"{row}s with missing values (in {named(columns)}): {cases}"
    if incomplete.all():
        raise DataError(f"Nothing is left after dropping the {where}.")
    if missing == "raise":
        raise DataError(f"There are {where}. Fill them in, or pass missing='drop'.")
    warn(f"Dropped {incomplete.sum():,} of {len(incomplete):,} {where}.", MissingDataWarning)
    return [table[~incomplete] for table in tables]


def warn_of_lookalikes(column: pd.Series) -> None:
    """Warn of categories that differ only by capitals or spaces."""
    spellings: dict[str, list[Any]] = {}
    for level in column.dropna().unique():
        spellings.setdefault(" ".join(str(level).casefold().split()), []).append(level)
    alike = [tuple(levels) for levels in spellings.values() if len(levels) > 1]
    if alike:
        warn(
            f"In column {named([column.name])}, these differ only by case or spaces and are "
            f"treated as different: {named(alike)}. Spell them alike if they are the same.",
            CategoryWarning,
        )


def positions_of(labels: Iterable[Hashable], cases: pd.Index) -> Array:
    """Look up cases by label."""
    labels = list(labels)
    try:
        positions = cases.get_indexer(pd.Index(labels, tupleize_cols=False))
    except TypeError as error:
        raise ArgumentError(f"These are not all case labels: {named(labels)}.") from error
    if (positions < 0).any():
        unknown = dict.fromkeys(labels[i] for i in np.flatnonzero(positions < 0))
        raise ArgumentError(
            f"No case is labelled {named(unknown)}. Cases are named by label, not by position; "
            f"the labels in use are {named(cases, 5)}."
        )
    return positions
