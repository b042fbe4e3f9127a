"""Orthonormal polynomials on given points, whatever their origin and unit."""

import numpy as np

from gcmlib.numerics.arrays import Array


def orthonormal_polynomials(points: Array, degree: int) -> tuple[Array, Array]:
    """Return the polynomials' values and their coefficients in plain powers, a column for each.

    Each is the last one times the variable, made orthogonal to all before it (Arnoldi's method).
    No power is ever formed, so the values are accurate at any degree.
    """
    centre, half = (points.max() + points.min()) / 2, np.ptp(points) / 2 or 1.0
    scaled = (points - centre) / half
    values, powers = np.zeros((len(points), degree + 1)), np.zeros((degree + 1, degree + 1))
    values[:, 0] = powers[0, 0] = len(points) ** -0.5
    for k in range(1, degree + 1):
        column, overlap = scaled * values[:, k - 1], np.zeros(k)
        for _ in range(2):  # the second pass removes what rounding left
            shared = values[:, :k].T @ column
            column, overlap = column - values[:, :k] @ shared, overlap + shared
        length = np.linalg.norm(column)
        values[:, k] = column / length
        # Plain powers of a very high degree can overflow. Only `coef` needs them, and it checks.
        with np.errstate(over="ignore", invalid="ignore"):
            raised = (np.roll(powers[:, k - 1], 1) - centre * powers[:, k - 1]) / half
            powers[:, k] = (raised - powers[:, :k] @ overlap) / length
    return values, powers
