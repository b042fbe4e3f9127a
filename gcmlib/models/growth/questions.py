"""The contrast matrices behind a question about growth curves, and its wording."""

from typing import Any

import numpy as np
import pandas as pd

from gcmlib.errors import ArgumentError
from gcmlib.inputs.contrasts import identity_rows, labelled_contrasts, row_space
from gcmlib.inputs.design import Design, named_functions
from gcmlib.inputs.tables import is_labelled
from gcmlib.numerics.arrays import finite_array

WORDING = {
    "same": "the curves are the same",
    "parallel": "the curves are parallel",
    "flat": "the curves do not change with time",
    "degree": "the mean responses lie on curves of this form",
}


def _differences(design: pd.DataFrame, complaint: str) -> pd.DataFrame:
    """Return the functions that vanish when every row of a design gets the same fitted value."""
    changes = design.to_numpy() - design.to_numpy()[0]
    if not changes.any():
        raise ArgumentError(complaint)
    return row_space(changes, design.columns)


def for_question(
    question: str,
    of: str | list[str] | None,
    within: pd.DataFrame,
    between: pd.DataFrame,
    design: Design | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return C and the transpose of D for "same", "parallel" or "flat"."""
    if question == "same":
        C = identity_rows(within.columns)
    else:
        C = _differences(within, "Curves of degree 0 are always flat and parallel.")
    if question == "flat":
        return C, identity_rows(between.columns)
    if of is None:
        return C, _differences(
            between, "This model has one curve for all cases. Name the groups in between=."
        )
    D = named_functions(of, between.columns, design)
    if D is None:
        raise ArgumentError(f"of must be a name or a list of names, not {of!r}.")
    return C, D


def _labelled(name: str, value: Any, terms: pd.Index, side: str) -> pd.DataFrame:
    if value is None:
        return identity_rows(terms)
    if side == "column":
        value = value.T if is_labelled(value) else finite_array(name, value).T
    return labelled_contrasts(name, value, terms, side)


def from_matrices(
    C: Any, D: Any, within: pd.Index, between: pd.Index
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Check and label C and the transpose of D. None stands for the identity."""
    return _labelled("C", C, within, "row"), _labelled("D", D, between, "column")


def in_words(C: pd.DataFrame, D: pd.DataFrame, null: Any) -> str:
    """State C B D = null."""
    value = finite_array("null", null)
    target = f"{value:g}" if not value.ndim else np.array2string(value, separator=", ")
    rows, columns = ("; ".join(map(str, table.index)) for table in (C, D))
    return f"the coefficient of ({rows}) for ({columns}) is {' '.join(target.split())}"
