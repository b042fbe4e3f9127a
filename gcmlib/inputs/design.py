"""From a formula's terms and a table to a design matrix, and back from names to its columns."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from pandas.api import types

from gcmlib.errors import ArgumentError, CategoryWarning, DataError, named, warn
from gcmlib.inputs.contrasts import check_independent, identity_rows, row_space
from gcmlib.inputs.formula import SYNTAX, columns_used, declares_factor, names_in, parse
from gcmlib.inputs.tables import check_columns, numeric, warn_of_lookalikes

_FORMATTED_NUMBER = r"[-+$€£]?\s*\d[\d.,\s]*%?"


def variables(terms: SimpleFormula, data: pd.DataFrame, row: str = "case") -> pd.DataFrame:
    """Take the columns that the terms use, each as numbers or as categories."""
    used = columns_used(terms)
    check_columns(data, used)
    columns = {name: _typed(data[name], declared, row) for name, declared in used.items()}
    return pd.DataFrame(columns, index=data.index)


def _typed(column: pd.Series, declared: bool, row: str) -> pd.Series:
    column = column.infer_objects()
    if declared or isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        warn_of_lookalikes(column)
        return column.astype("category") if types.is_bool_dtype(column) else column
    if types.is_numeric_dtype(column) or column.dtype.kind in "mM":
        return numeric(column.to_frame(), row).iloc[:, 0]
    values = column.dropna()
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    looks_numeric = numbers.notna() | values.astype(str).str.fullmatch(_FORMATTED_NUMBER)
    if looks_numeric.mean() > 0.5 or types.infer_dtype(values) in ("date", "datetime", "period"):
        # Left alone, one stray word would turn a covariate into dozens of groups.
        try:
            as_numbers = numeric(column.to_frame(), row).iloc[:, 0]
        except DataError as error:
            raise DataError(f"{error} If these are groups, wrap the column in C().") from None
        warn(
            f"Column {named([column.name])} holds numbers stored as text, and is used as numbers. "
            "Wrap it in C() if they are group codes.",
            CategoryWarning,
        )
        return as_numbers
    warn_of_lookalikes(column)
    return column.astype("category")


class Design:
    """The matrix that a formula's terms make of complete data."""

    def __init__(self, terms: SimpleFormula, table: pd.DataFrame) -> None:
        self._table = table.copy()
        for name, column in table.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                self._table[name] = column.cat.remove_unused_categories()
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = terms.get_model_matrix(self._table, context={}, na_action="ignore")
        except DataMismatchWarning as error:
            raise DataError("levels= must list every level that the column holds.") from error
        except (FormulaicError, TypeError, ValueError) as error:
            raise DataError(f"Cannot build the terms '{terms}': {error} {SYNTAX}") from error
        self._spec = matrix.model_spec
        if not matrix.shape[1]:
            raise ArgumentError("The formula has no terms. Use '1' for a single common mean.")
        self.matrix = numeric(pd.DataFrame(matrix).set_axis(table.index))
        undefined = self.matrix.isna()
        if undefined.any(axis=None):
            raise DataError(
                f"The term {named(self.matrix.columns[undefined.any()])} is undefined for case "
                f"{named(table.index[undefined.any(axis=1)])}."
            )

    def functions(self, name: str) -> pd.DataFrame | None:
        """Return the functions of the coefficients that a variable or a term stands for.

        A variable brings its interactions with it, and a factor stands for the differences
        among its levels. So the result is the same under any coding.
        """
        wanted = {name} if name in self._table else _factors_of(name)
        positions: list[int] = []
        is_factor = False
        for term, columns in self._spec.term_indices.items():
            found = [factor for factor in term.factors if wanted & _aliases(factor)]
            if len(found) < len(wanted):
                continue
            is_factor = len(wanted) == 1 and self._is_categorical(found[0])
            if is_factor and len(_aliases(found[0]) & set(self._table)) == 1:
                return self._level_contrasts(names_in(found[0])[0])
            positions += columns
        if not positions and name not in self.matrix.columns:
            for term, columns in self._spec.term_indices.items():
                if any(name in names_in(factor) for factor in term.factors):
                    positions += columns
        chosen = identity_rows(self.matrix.columns).iloc[positions]
        if is_factor:
            values = self.matrix.to_numpy() * chosen.sum().to_numpy()
            return row_space(values - values[0], self.matrix.columns)
        return chosen if positions else None

    def _is_categorical(self, factor: Any) -> bool:
        kind = self._spec.encoder_state.get(factor.expr, [None])[0]
        return kind is not None and kind.value == "categorical"

    def _level_contrasts(self, variable: str) -> pd.DataFrame:
        column = self._table[variable]
        held = self._table.copy()
        held[variable] = column.iloc[np.zeros(len(column), dtype=int)].set_axis(column.index)
        changes = self.matrix.to_numpy() - np.asarray(self._spec.get_model_matrix(held), float)
        if not changes.any():
            raise DataError(f"The factor {variable!r} has one level, so it has no contrasts.")
        return row_space(changes, self.matrix.columns)


def _aliases(factor: Any) -> set[str]:
    return {factor.expr, *(names_in(factor)[:1] if declares_factor(factor) else [])}


def _factors_of(name: str) -> set[str]:
    """Spell the factors of a term, such as "a:I(x**2)", as the formula's parser does."""
    try:
        (term,) = parse(f"0 + {name}")
    except ValueError:
        return {name}
    return {factor.expr for factor in term.factors}


def named_functions(of: Any, terms: pd.Index, design: Design | None) -> pd.DataFrame | None:
    """Return the functions that a name or a list of names stands for; None if `of` is neither."""
    names = [of] if isinstance(of, str) else of
    is_list = isinstance(names, list | tuple | pd.Index) and len(names) > 0
    if not (is_list and all(isinstance(name, str) for name in names)):
        return None
    parts = []
    for name in names:
        part = None if design is None else design.functions(name)
        if part is None and name not in terms:
            raise ArgumentError(
                f"{name!r} is not in the model, whose terms are {named(terms, 30)}."
            )
        parts.append(identity_rows(terms).loc[[name]] if part is None else part)
    rows = pd.concat(parts)
    rows = rows[~rows.index.duplicated()]
    check_independent("of", rows.to_numpy())
    return rows
