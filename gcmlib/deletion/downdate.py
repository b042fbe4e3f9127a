"""Least squares without a subset of any size, even one that takes part of the design with it."""

from typing import NamedTuple

import numpy as np

from gcmlib.numerics.arrays import Array, squared_lengths

_NO_ROOM = 1e-11


class Downdate(NamedTuple):
    """What deleting a subset does to a fit on orthonormal regressors.

    Attributes
    ----------
    shift : ndarray
        The coordinates with the subset, less those without it.
    residuals : ndarray
        The new residuals; zero for the deleted cases.
    lost : ndarray
        Orthonormal columns: the directions that the other cases say nothing about. `shift` is
        meaningful only for functions orthogonal to these.
    """

    shift: Array
    residuals: Array
    lost: Array


def downdate(basis: Array, residuals: Array, subset: Array, rounding: float) -> Downdate | None:
    """Delete a subset. Return None if a direction is all but lost, so that rounding decides."""
    rows = basis[subset]
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    room = 1 - singular**2
    kept, lost = right[room > _NO_ROOM].T, right[room <= _NO_ROOM].T
    elsewhere = basis @ lost
    elsewhere[subset] = 0
    if (squared_lengths(elsewhere.T) > rounding**2).any():
        return None
    shift = (kept / room[room > _NO_ROOM]) @ (kept.T @ (rows.T @ residuals[subset]))
    remaining = residuals + basis @ shift
    remaining[subset] = 0
    return Downdate(shift, remaining, lost)


def survives(functions: Array, lost: Array, rounding: float) -> Array:
    """Say, for each column of `functions`, whether it can still be estimated."""
    overlap = np.linalg.norm(lost.T @ functions, axis=0)
    return overlap <= max(1e-9, rounding) * np.linalg.norm(functions, axis=0)
