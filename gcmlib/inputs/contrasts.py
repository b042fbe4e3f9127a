"""Linear functions of coefficients, as labelled rows."""

from typing import Any

import numpy as np
import pandas as pd

from gcmlib.errors import ArgumentError, named
from gcmlib.numerics.arrays import Array, finite_array, unit_columns
from gcmlib.numerics.basis import triangular_factor


def by_term(name: str, value: Any, terms: pd.Index) -> Array:
    """Return rows with an entry for each term. A table's columns are matched by name."""
    if isinstance(value, pd.Series | pd.DataFrame):
        table = value.to_frame().T if value.ndim == 1 else value
        if set(table.columns) == set(terms):
            value = table[terms]
        elif not isinstance(table.columns, pd.RangeIndex):
            raise ArgumentError(f"{name} must be labelled with the terms {named(terms)}.")
    return np.atleast_2d(finite_array(name, value))


def labelled_contrasts(name: str, value: Any, terms: pd.Index, side: str = "row") -> pd.DataFrame:
    """Check a user's contrasts for shape and rank, and name each by what it computes."""
    rows = by_term(name, value, terms)
    if rows.ndim != 2 or rows.shape[1] != len(terms) or not len(rows):
        raise ArgumentError(
            f"{name} has the wrong shape: each {side} needs {len(terms)} entries, one for each of "
            f"{named(terms)}, but has {rows.shape[-1]}."
        )
    check_independent(name, rows, side)
    return pd.DataFrame(rows, index=[combination(row, terms) for row in rows], columns=terms)


def check_independent(name: str, rows: Array, side: str = "row") -> None:
    """Refuse contrasts that repeat each other."""
    rank = np.linalg.matrix_rank(unit_columns(unit_columns(rows).T))
    if rank < len(rows):
        raise ArgumentError(
            f"{name} has {len(rows)} {side}s but rank {rank}. "
            f"Remove each {side} that is zero or a combination of the others."
        )


def identity_rows(columns: pd.Index) -> pd.DataFrame:
    """Return the functions that pick out each coefficient."""
    return pd.DataFrame(np.eye(len(columns)), index=columns, columns=columns)


def row_space(matrix: Array, columns: pd.Index) -> pd.DataFrame:
    """Return a readable basis for a matrix's rows: its reduced echelon form, labelled."""
    factor = triangular_factor(matrix)
    lengths = np.linalg.norm(factor, axis=0)
    lengths[lengths == 0] = 1.0
    factor /= lengths
    pivots: list[int] = []
    for column in range(len(columns)):
        if np.linalg.matrix_rank(factor[:, [*pivots, column]], tol=1e-12) > len(pivots):
            pivots.append(column)
    rows = np.linalg.lstsq(factor[:, pivots], factor)[0]
    rows[:, pivots] = np.eye(len(pivots))
    rows = np.where(np.abs(rows) > 1e-10, rows, 0.0) * lengths / lengths[pivots, None]
    return pd.DataFrame(rows, index=[combination(row, columns) for row in rows], columns=columns)


def combination(weights: Array, names: pd.Index) -> str:
    """Write a linear combination in words, such as ``a - 2 b``."""
    parts = []
    for weight, name in zip(weights, names, strict=True):
        size = f"{abs(weight):.4g}"
        name = name if isinstance(name, str) else f"term {name}"
        if weight:
            parts += ["-" if weight < 0 else "+", name if size == "1" else f"{size} {name}"]
    return " ".join(parts).removeprefix("+ ")
