"""From a formula and a table to a design matrix."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from pandas.api import types

from gcmlib.contrasts import identity_rows, row_space
from gcmlib.design import check_columns, numeric, warn_of_lookalikes
from gcmlib.errors import ArgumentError, CategoryWarning, DataError, named, warn

# Names that a formula may use without their being columns.
_MODULES = {"np", "contr", "Sum", "Treatment", "Helmert", "Poly", "Diff"}


def parse(text: str) -> Any:
    """Parse a formula, or say why it cannot be parsed."""
    if not isinstance(text, str):
        raise ArgumentError(f"A formula must be a string, such as '0 + sex', not {text!r}.")
    try:
        return Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ArgumentError(
            f"Cannot read the formula {text!r}: {reason} "
            "Put a name with spaces in backticks, as in `body mass`."
        ) from error


def right_side(text: str, data: pd.DataFrame) -> SimpleFormula:
    """Parse a formula that has no response. A bare column name needs no backticks."""
    is_column = isinstance(text, str) and text != "1" and text in data.columns
    terms = parse(f"`{text}`" if is_column else text)
    if not isinstance(terms, SimpleFormula):
        raise ArgumentError(f"Give only the right side of the formula, with no '~': {text!r}.")
    return terms


def _names_in(factor: Any) -> list[str]:
    # formulaic's own list omits columns that share a name with a transform, such as "scale".
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    quoted = r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)"
    names = [first or second for first, second in re.findall(quoted, factor.expr)]
    nodes = list(ast.walk(ast.parse(re.sub(quoted, "(0)", factor.expr))))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bare = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return names + [name for name in bare if name not in _MODULES]


def columns_used(terms: SimpleFormula) -> dict[str, bool]:
    """Map each column that the terms use to whether it is declared categorical with C()."""
    used: dict[str, bool] = {}
    for term in terms:
        for factor in term.factors:
            for name in _names_in(factor):
                used[name] = used.get(name, False) or factor.expr.startswith("C(")
    return used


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
    if numbers.notna().mean() > 0.5:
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
            with np.errstate(all="ignore"):
                matrix = terms.get_model_matrix(self._table, context={}, na_action="ignore")
        except (FormulaicError, TypeError, ValueError) as error:
            raise DataError(f"Cannot build the terms '{terms}': {error}") from error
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
        """Return the functions of the coefficients that a term or a variable stands for.

        A factor stands for every difference that changing its level makes, interactions
        included. That is the same under any coding.
        """
        for term in self._spec.terms:
            for factor in term.factors:
                kind = self._spec.encoder_state.get(factor.expr, [None])[0]
                names = _names_in(factor)
                categorical = kind is not None and kind.value == "categorical"
                if categorical and len(names) == 1 and name in (factor.expr, names[0]):
                    return self._level_contrasts(names[0])
        chosen = [
            position
            for term, positions in self._spec.term_indices.items()
            if name == str(term) or any(name in _names_in(factor) for factor in term.factors)
            for position in positions
        ]
        columns = self.matrix.columns
        return identity_rows(columns).iloc[chosen] if chosen else None

    def _level_contrasts(self, variable: str) -> pd.DataFrame:
        column = self._table[variable]
        held = self._table.copy()
        held[variable] = column.iloc[np.zeros(len(column), dtype=int)].set_axis(column.index)
        changes = self.matrix.to_numpy() - np.asarray(self._spec.get_model_matrix(held), float)
        if not changes.any():
            raise DataError(f"The factor {variable!r} has one level, so it has no contrasts.")
        return row_space(changes, self.matrix.columns)
