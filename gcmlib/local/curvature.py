"""Cook's normal curvature, with or without constraints, for all parameters or some."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gcmlib.display import Summarised, Summary
from gcmlib.errors import ArgumentError, ConvergenceError, UndefinedWarning, check_count, warn
from gcmlib.inputs.tables import check_unique, positions_of
from gcmlib.numerics.arrays import Array, finite_array, squared_lengths, unit_columns
from gcmlib.numerics.basis import complement

# For the scaled Jacobian: well above the noise in a numerical derivative.
_RANK_TOLERANCE = 1e-8
_TIE = 1e-6


class LocalInfluence(Summarised):
    """The curvatures of an influence graph at the unperturbed model.

    The curvature in a unit direction d is ``2 * |B.T @ d|**2`` for a thin matrix B, so memory
    is linear in the number of cases.

    Examples
    --------
    >>> turtles = gcm.load("turtles")
    >>> pc = gcm.ProportionalCovariance(turtles[["length", "width"]], turtles["sex"])
    >>> local = pc.local_influence()
    >>> round(local.max_curvature, 4), int(local.direction.idxmax())
    (4.3689, 48)
    """

    def __init__(self, factor: Array, cases: pd.Index, overall: float) -> None:
        self._factor, self._cases = factor, cases
        values, vectors = np.linalg.eigh(2 * factor.T @ factor)
        # `overall` is the size of the curvatures when every parameter is of interest.
        keep = values > max(1e-14 * overall, 1e-12 * values.max(initial=0))
        self._values, self._vectors = values[keep][::-1], vectors[:, keep][:, ::-1]
        if not keep.any():
            self._factor = factor[:, :0]
            warn(
                "The curvature is zero in every direction: the weights do not move these "
                "parameters. There is no direction of largest curvature, so it is NaN.",
                UndefinedWarning,
            )
        elif keep.sum() > 1 and self._values[1] > (1 - _TIE) * self._values[0]:
            warn(
                "The largest curvature is tied, so its direction is not unique. "
                "Use each case's own curvature instead.",
                UndefinedWarning,
            )

    @property
    def max_curvature(self) -> float:
        """The largest curvature over all directions."""
        return float(self._values.max(initial=0))

    @property
    def eigenvalues(self) -> pd.Series:
        """The principal curvatures that are not zero, largest first, numbered from 1."""
        numbers = pd.RangeIndex(1, len(self._values) + 1)
        return pd.Series(self._values, numbers, name="curvature", copy=True)

    @property
    def direction(self) -> pd.Series:
        """The unit direction of the largest curvature, with its largest entry positive."""
        if not len(self._values):
            return pd.Series(np.nan, self._cases, name="direction")
        return self.directions(1)[1].rename("direction")

    @property
    def curvatures(self) -> pd.Series:
        """Each case's own curvature: that of changing its weight alone."""
        return pd.Series(2 * squared_lengths(self._factor), self._cases, name="curvature")

    def directions(self, count: int = 2) -> pd.DataFrame:
        """Return the directions that go with the leading `eigenvalues`.

        Parameters
        ----------
        count : int
            How many to return.

        Returns
        -------
        pandas.DataFrame
            A column for each, of length 1 and with its largest entry positive.
        """
        if check_count("count", count) > len(self._values):
            raise ArgumentError(f"Only {len(self._values)} directions have any curvature.")
        vectors = signed(unit_columns(self._factor @ self._vectors[:, : int(count)]))
        return pd.DataFrame(vectors, self._cases, self.eigenvalues.index[: int(count)])

    def curvature(self, direction: Any) -> float:
        """Return the curvature in a direction.

        Parameters
        ----------
        direction : array_like, Series or dict
            A change for each case's weight; its length does not matter. A Series or a dict is
            matched by label, and the cases that it omits stay as they are.

        Returns
        -------
        float
        """
        if isinstance(direction, dict | pd.Series):
            changes = pd.Series(direction)
            check_unique(changes.index)
            vector = np.zeros(len(self._cases))
            vector[positions_of(changes.index, self._cases)] = finite_array("direction", changes)
        else:
            vector = finite_array("direction", direction)
        if vector.shape != (len(self._cases),) or not vector.any():
            raise ArgumentError(f"direction needs {len(self._cases)} entries, not all zero.")
        return float(2 * squared_lengths(vector @ self._factor) / (vector @ vector))

    def summary(self) -> Summary:
        """Return the largest curvature and the leading cases as a report."""
        table = pd.concat([self.direction, self.curvatures], axis=1)
        leading = table.iloc[np.argsort(-table["direction"].abs().to_numpy(), kind="stable")[:5]]
        line = f"Largest curvature {self.max_curvature:.5g}, over {len(table):,} cases."
        return Summary("Local influence", [line], {"Leading cases": leading})


def signed(columns: Array) -> Array:
    """Make each column's largest entry positive; among near ties, the first."""
    sizes = np.abs(columns)
    leading = np.argmax(sizes >= (1 - 1e-9) * sizes.max(axis=0), axis=0)
    return columns * np.sign(columns[leading, np.arange(columns.shape[1])])


def case_labels(cases: Any) -> pd.Index:
    """Turn a count or a list of labels into an index."""
    if not pd.api.types.is_list_like(cases):
        return pd.RangeIndex(check_count("cases", cases))
    labels = cases.copy() if isinstance(cases, pd.Index) else pd.Index(list(cases))
    check_count("The number of cases", len(labels))
    check_unique(labels)
    return labels


def interest_mask(interest: Any, count: int) -> Array:
    """Turn the positions of the parameters of interest into a mask."""
    if interest is None:
        return np.ones(count, dtype=bool)
    chosen = np.atleast_1d(interest)
    if chosen.dtype == bool and chosen.shape == (count,) and chosen.any():
        return chosen
    if chosen.dtype.kind not in "iu" or not chosen.size or not np.isin(chosen, range(count)).all():
        raise ArgumentError(
            f"interest must list positions in theta, from 0 to {count - 1}, not {interest!r}."
        )
    return np.isin(np.arange(count), chosen)


def null_space(jacobian: Array) -> Array:
    """Return an orthonormal basis for the moves that scaled constraints allow."""
    _, singular, right = np.linalg.svd(jacobian)
    return right[int((singular > _RANK_TOLERANCE).sum()) :].T


def _units(hessian: Array, jacobian: Array, spread: Array) -> Array:
    """Find a natural unit for each parameter, so that no decision depends on the user's."""
    weight = np.sqrt(np.maximum(np.abs(np.diag(hessian)), spread))
    for _ in range(len(weight)):
        # A parameter that is absent from the likelihood takes its unit from the constraints.
        known = weight > 0
        lengths = np.linalg.norm(jacobian[:, known] / weight[known], axis=1)
        implied = np.linalg.norm(jacobian[lengths > 0] / lengths[lengths > 0, None], axis=0)
        if not implied[~known].any():
            break
        weight = np.where(known, weight, implied)
    return 1 / np.where(weight > 0, weight, 1.0)


class Geometry:
    """The moves of the parameters that the constraints allow, and their cost in likelihood.

    Attributes
    ----------
    root : ndarray
        Its product with its own transpose is V, the inverse information along the constraints.
    """

    def __init__(self, hessian: Array, jacobian: Array | None, spread: Array | None = None) -> None:
        count = len(hessian)
        jacobian = np.empty((0, count)) if jacobian is None else jacobian
        unit = _units(hessian, jacobian, np.zeros(count) if spread is None else spread)
        self._jacobian = unit_columns((jacobian * unit).T).T
        self._tangent = null_space(self._jacobian)
        information = -self._tangent.T @ (hessian * np.outer(unit, unit)) @ self._tangent
        values, vectors = np.linalg.eigh(information)
        if len(values) and values[0] <= 1e-14 * np.abs(values).max():
            raise ConvergenceError(
                "theta is not a strict maximum: in some feasible direction the log-likelihood is "
                "flat or curves upwards. Check the fit, and that the parameters are identified."
            )
        self._whiten = np.sqrt(values)[:, None] * vectors.T @ self._tangent.T
        self.root = unit[:, None] * (self._tangent @ vectors / np.sqrt(values))

    def influence(self, scores: Array, interest: Array, cases: pd.Index) -> LocalInfluence:
        """Return the curvatures, given ``scores = delta.T @ root``."""
        overall = 2 * float(np.einsum("ij,ij->", scores, scores))
        if interest.all():
            return LocalInfluence(scores, cases, overall)
        # The moves that leave the parameters of interest alone cost nothing in the profile.
        free = self._whiten[:, ~interest] @ null_space(self._jacobian[:, ~interest])
        return LocalInfluence(scores @ complement(free), cases, overall)


def normal_curvature(
    delta: ArrayLike,
    hessian: ArrayLike,
    jacobian: ArrayLike | None = None,
    interest: Any = None,
    cases: Any = None,
) -> LocalInfluence:
    """Compute Cook's curvatures from derivatives that you supply.

    Parameters
    ----------
    delta : array_like, q x n
        The log-likelihood's mixed derivatives, by parameter and by weight.
    hessian : array_like, q x q
        The log-likelihood's Hessian at its maximum. Under constraints h = 0 it is the Hessian
        of ``loglike - multipliers @ h``.
    jacobian : array_like, constraints x q, optional
        The constraints' first derivatives. They may be redundant, but every move that they allow
        must be feasible: that fails for ``theta[0] ** 2 = 0``, and cannot be seen from them alone.
    interest : list of int, optional
        The positions of the parameters of interest; by default all.
    cases : list of labels, optional
        By default 0 to n - 1.

    Returns
    -------
    LocalInfluence

    Examples
    --------
    The mean of the sample (-1, -1, 2), with a known variance of 1:

    >>> local = gcm.normal_curvature(delta=[[-1, -1, 2]], hessian=[[-3]])
    >>> round(local.max_curvature, 6)
    4.0
    """
    mixed = np.atleast_2d(finite_array("delta", delta))
    second = np.atleast_2d(finite_array("hessian", hessian))
    count = len(mixed)
    if mixed.ndim != 2 or second.shape != (count, count):
        raise ArgumentError(
            f"delta must be q x n and hessian q x q; got {mixed.shape} and {second.shape}."
        )
    unit = _units(second, np.empty((0, count)), squared_lengths(mixed))
    if np.abs((second - second.T) * np.outer(unit, unit)).max() > 1e-5:
        raise ArgumentError("hessian must be symmetric.")
    first = None if jacobian is None else np.atleast_2d(finite_array("jacobian", jacobian))
    if first is not None and first.shape[1:] != (count,):
        raise ArgumentError(f"jacobian needs {count} columns, one for each parameter.")
    labels = case_labels(mixed.shape[1] if cases is None else cases)
    if len(labels) != mixed.shape[1]:
        raise ArgumentError(f"There are {len(labels)} labels for {mixed.shape[1]} cases.")
    flat = np.abs(np.diag(second)) < 1e-12 * squared_lengths(mixed)
    geometry = Geometry((second + second.T) / 2, first, squared_lengths(mixed) * flat)
    return geometry.influence(mixed.T @ geometry.root, interest_mask(interest, count), labels)


def symmetric_basis(size: int) -> Array:
    """Return an orthonormal basis for symmetric matrices, in the order of `np.triu_indices`."""
    rows, columns = np.triu_indices(size)
    basis = np.zeros((len(rows), size, size))
    entries = np.where(rows == columns, 1.0, np.sqrt(0.5))
    basis[range(len(rows)), rows, columns] = basis[range(len(rows)), columns, rows] = entries
    return basis


def quadratic_forms(points: Array, matrices: Array) -> Array:
    """Return z' M z with a row for each point z and a column for each matrix M."""
    flat = matrices.reshape(len(matrices), points.shape[1] ** 2).T
    forms = np.empty((len(points), len(matrices)))
    step = max(1, 2**17 // len(flat))
    for start in range(0, len(points), step):
        part = points[start : start + step]
        forms[start : start + step] = (part[:, :, None] * part[:, None]).reshape(
            len(part), -1
        ) @ flat
    return forms
