"""Conditional bias in the linear model and its distances, in closed form."""

from dataclasses import dataclass

import numpy as np

from gcmlib.deletion.subsets import Members
from gcmlib.numerics import blocks
from gcmlib.numerics.arrays import Array, squared_lengths

UNDEFINED = (
    "they have leverage 1 (such as the only member of a group), or the model fits the data "
    "exactly, with or without them."
)


@dataclass(frozen=True)
class LeastSquares:
    """A fit: an orthonormal `basis` for X and the `residuals`.

    A residual sum of squares below `noise` is rounding error.
    """

    basis: Array
    residuals: Array
    rss: float
    noise: float

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return self.basis.shape[0] - self.basis.shape[1]

    def variance(self, rss: Array | float, deleted: int = 0) -> Array:
        """Turn residual sums of squares into variances; NaN for an exact fit."""
        if self.df <= deleted:
            return np.full(np.shape(rss), np.nan)
        return np.where(rss > self.noise, rss, np.nan) / (self.df - deleted)


def _quadratic(stack: Array, vectors: Array) -> Array:
    return np.einsum("is,ijs,js->s", vectors, stack, vectors)


def _predictive_residuals(hat: Array, residuals: Array) -> Array:
    """Return the errors of predicting each subset's cases from all the others."""
    return np.einsum("ijs,js->is", blocks.invert(blocks.from_identity(hat))[0], residuals)


def _deleted_rss(fit: LeastSquares, members: Members, rows: Array, predictive: Array) -> Array:
    rss = fit.rss - np.einsum("is,is->s", predictive, blocks.pick(fit.residuals, members))
    if fit.rss <= fit.noise or fit.df <= len(rows):
        return rss
    # A gross outlier holds nearly all of the sum, and the subtraction loses the rest.
    for subset in np.flatnonzero(rss < 1e-6 * fit.rss):
        rest = fit.residuals + fit.basis @ (predictive[:, subset] @ rows[:, subset])
        rest[members.start + subset if isinstance(members, slice) else members[subset]] = 0
        rss[subset] = rest @ rest
    return rss


def distances(
    length: Array, variance: Array, deleted_variance: Array, count: int, fit: LeastSquares
) -> dict[str, Array]:
    """Scale the squared length of a bias in `count` functions as D, W and C."""
    w = length / deleted_variance
    return {"d": length / (count * variance), "w": w, "c": w * (fit.df / fit.basis.shape[1])}


def measure(
    fit: LeastSquares,
    interest: Array | None,
    members: Members,
    truth: tuple[Array, float] | None = None,
) -> dict[str, Array]:
    """Return each subset's leverage, distances and SMED.

    `interest` is an orthonormal basis for the functions, in the coordinates of the fit's basis;
    None means all of them. `truth` holds the true errors and their variance.
    """
    rows = blocks.pick(fit.basis, members)
    hat = blocks.gram(rows)
    metric = hat if interest is None else blocks.gram(rows @ interest)
    count = fit.basis.shape[1] if interest is None else interest.shape[1]
    predictive = _predictive_residuals(hat, blocks.pick(fit.residuals, members))
    deleted_rss = _deleted_rss(fit, members, rows, predictive)
    variance, deleted_variance = fit.variance(fit.rss), fit.variance(deleted_rss, len(rows))

    measures = {"leverage": np.einsum("iis->s", hat)}
    measures |= distances(_quadratic(metric, predictive), variance, deleted_variance, count, fit)
    measures["smed"] = variance - deleted_rss / (
        fit.df - len(rows) if fit.df > len(rows) else np.nan
    )
    if truth is not None:
        errors, room = blocks.pick(truth[0], members), blocks.from_identity(hat)
        starred = distances(_quadratic(metric, errors), variance, deleted_variance, count, fit)
        excess = _quadratic(room, errors) - truth[1] * np.einsum("iis->s", room)
        starred["smed"] = excess / (fit.df or np.nan)
        measures |= {f"{name}_star": values for name, values in starred.items()}
    return measures


def bias(fit: LeastSquares, functions: Array, errors: Array | None, members: Members) -> Array:
    """Return the conditional bias of each function: the true one if `errors` are given."""
    rows = blocks.pick(fit.basis, members)
    if errors is None:
        weights = _predictive_residuals(blocks.gram(rows), blocks.pick(fit.residuals, members))
    else:
        weights = blocks.pick(errors, members)
    return functions @ np.einsum("is,isw->ws", weights, rows)


def simulate(
    fit: LeastSquares, interest: Array | None, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Measure every case of `count` normal data sets, scaled to the fit's residual variance."""
    errors = rng.standard_normal((count, len(fit.basis)))
    residuals = errors - errors @ fit.basis @ fit.basis.T
    residuals *= np.sqrt(fit.rss / squared_lengths(residuals))[:, None]
    hat = blocks.gram(fit.basis[None])
    metric = hat[0, 0] if interest is None else squared_lengths(fit.basis @ interest)
    predictive = residuals * blocks.invert(blocks.from_identity(hat))[0][0]
    variance = fit.variance(fit.rss)
    deleted_variance = fit.variance(fit.rss - predictive * residuals, 1)
    functions = fit.basis.shape[1] if interest is None else interest.shape[1]
    measures = distances(metric * predictive**2, variance, deleted_variance, functions, fit)
    return measures | {"smed": variance - deleted_variance}
