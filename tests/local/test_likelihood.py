import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gcmlib as gcm
from tests import reference
from tests.models.test_proportional import sample

POINTS = np.random.default_rng(0).normal([3, 1, 2], size=(20, 3))


def regression(x, y):
    """The normal regression's terms and estimate, and its exact derivatives."""
    X = np.column_stack([np.ones(len(x)), x])
    beta = np.linalg.lstsq(X, y)[0]
    e = y - X @ beta
    variance = e @ e / len(y)

    def loglike(theta, w):
        return -w * (np.log(theta[2]) + (y - X @ theta[:2]) ** 2 / theta[2]) / 2

    return loglike, np.r_[beta, variance], e / np.sqrt(variance)


def cooks_curvatures(x, e):
    centred = x - x.mean()
    slope = 2 * e**2 * centred**2 / (centred @ centred)
    return slope, slope + 2 * e**2 / len(x) + (e**2 - 1) ** 2 / len(x)


@given(st.sampled_from([1e-6, 1, 1e6]), st.sampled_from([1e-3, 1, 1e3]), st.sampled_from([0, 2000]))
def test_six_digits_whatever_the_scales(x_unit, y_unit, x_offset):
    x = (POINTS[:, 0] + x_offset) * x_unit
    loglike, theta, e = regression(x, POINTS[:, 1] * y_unit)
    for interest, expected in zip(([1], None), cooks_curvatures(x, e), strict=True):
        local = gcm.local_influence(loglike, theta, 20, interest=interest)
        assert_allclose(local.curvatures, expected, atol=1e-6 * expected.max())


def test_an_estimate_that_is_zero_but_for_rounding():
    x, y = (POINTS - POINTS.mean(0)).T[:2]
    loglike, theta, e = regression(x, y)
    assert_allclose(
        gcm.local_influence(loglike, theta, 20).curvatures, cooks_curvatures(x, e)[1], rtol=1e-6
    )


def test_a_probability_near_its_boundary():
    y = (np.arange(5000) < 2).astype(float)
    local = gcm.local_influence(
        lambda t, w: w * (y * np.log(t[0]) + (1 - y) * np.log(1 - t[0])), [y.mean()], 5000
    )
    assert local.max_curvature == pytest.approx(2, rel=1e-6)


def on_sphere(w):
    mean = w @ POINTS
    return mean / np.linalg.norm(mean)


def sphere_terms(theta, w):
    return -w * ((POINTS - theta) ** 2).sum(axis=1) / 2


@pytest.mark.parametrize("interest", [None, [0]])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_curved_constraint_with_a_large_multiplier(interest, copies):
    ones = np.ones(20)
    theta = on_sphere(ones)

    def displacement(w):
        moved = on_sphere(w)
        if interest:
            moved[1:] = theta[1:] * np.sqrt((1 - moved[0] ** 2) / (1 - theta[0] ** 2))
        return 2 * (sphere_terms(theta, ones) - sphere_terms(moved, ones)).sum()

    local = gcm.local_influence(sphere_terms, theta, 20, lambda t: [t @ t - 1] * copies, interest)
    assert local.max_curvature == pytest.approx(
        reference.second_difference(displacement, local.direction)
    )


@pytest.mark.parametrize("of", ["all", "scales", "cov"])
def test_proportionality_as_active_constraints(of):
    values, codes = sample(0, groups=3, p=2)
    pc = gcm.ProportionalCovariance(values, codes)
    centred = values - np.array([values[codes == code].mean(0) for code in range(3)])[codes]

    def loglike(theta, w):
        covs = theta[2:].reshape(3, 3)[:, [[0, 1], [1, 2]]][codes]
        distances = np.einsum("ni,nij,nj->n", centred, np.linalg.inv(covs), centred)
        return -(np.log(np.linalg.det(covs)) + w * distances) / 2

    def constraints(theta):
        return theta[5:] - np.outer(theta[:2], theta[2:5]).ravel()

    theta = np.r_[pc.scales[1:], np.outer(pc.scales, pc.cov.to_numpy()[np.triu_indices(2)]).ravel()]
    interest = {"all": None, "scales": [0, 1], "cov": [2, 3, 4]}[of]
    local = gcm.local_influence(loglike, theta, len(codes), constraints, interest)
    assert_allclose(local.curvatures, pc.local_influence(of).curvatures, rtol=1e-6)


def test_degenerate_constraints_of_correlation_components():
    data = gcm.load("holzinger_swineford")[["x1", "x4", "x9"]].to_numpy()[:60]
    pca, centred = gcm.PrincipalComponents(data, scale=True), data - data.mean(0)

    def parts(theta):
        vectors = theta[:9].reshape(3, 3)
        return vectors, vectors * theta[9:12] @ vectors.T

    def loglike(theta, w):
        cov = parts(theta)[1] * np.outer(theta[12:], theta[12:])
        return (
            -w * (np.log(np.linalg.det(cov)) + (centred @ np.linalg.inv(cov) * centred).sum(1)) / 2
        )

    def constraints(theta):
        vectors, correlation = parts(theta)
        return np.r_[(vectors.T @ vectors - np.eye(3)).ravel(), np.diag(correlation) - 1]

    theta = np.r_[pca.eigenvectors.to_numpy().ravel(), pca.eigenvalues, data.std(0)]
    local = gcm.local_influence(loglike, theta, 60, constraints, interest=range(9))
    assert_allclose(local.curvatures, pca.local_influence("eigenvectors").curvatures, rtol=1e-6)


def test_the_number_of_calls_does_not_grow_with_the_cases():
    def calls(repeats):
        loglike, theta, _ = regression(*np.tile(POINTS, (repeats, 1)).T[:2])
        seen = []
        gcm.local_influence(lambda t, w: seen.append(1) or loglike(t, w), theta, 20 * repeats)
        return len(seen)

    assert calls(500) == calls(1) < 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": POINTS.mean(0) + 0.05}, "not a maximum"),
        ({"constraints": lambda t: t @ t - 1}, "infeasible: constraint 0"),
        ({"theta": [1, 0, 0], "constraints": lambda t: t @ t - 1}, "not a maximum"),
        (
            {"theta": -on_sphere(np.ones(20)), "constraints": lambda t: t @ t - 1},
            "not a strict maximum",
        ),
        ({"loglike": lambda t, w: -sphere_terms(t, w)}, "not a strict maximum"),
        (
            {"loglike": lambda t, w: sphere_terms(t[:3], w), "theta": [*POINTS.mean(0), 1]},
            "strict maximum",
        ),
        (
            {"loglike": lambda t, w: sphere_terms(t[:3] + t[3], w), "theta": [*POINTS.mean(0), 0]},
            "strict max",
        ),
        ({"loglike": lambda t, w: sphere_terms(t, w).sum()}, "Do not sum"),
        ({"loglike": lambda t, w: sphere_terms(t, w / w.mean())}, r"w\[i\] alone"),
        ({"loglike": lambda t, w: w * np.nan}, "not finite"),
        ({"cases": ["a"] * 20}, "unique"),
    ],
)
def test_bad_problems_are_refused(options, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.local_influence(
            **{"loglike": sphere_terms, "theta": POINTS.mean(0), "cases": 20} | options
        )


def logistic_estimate(X, y):
    beta = np.zeros(X.shape[1])
    for _ in range(30):
        p = 1 / (1 + np.exp(-X @ beta))
        beta += np.linalg.solve(X.T * p * (1 - p) @ X, X.T @ (y - p))
    return beta


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_perturbing_a_covariate_in_any_unit(unit):
    pulse = gcm.load("pulse")
    y, x = (pulse["active"] > 90).to_numpy(), pulse["rest"].to_numpy()
    beta = logistic_estimate(np.column_stack([np.ones(232), x]), y)

    def largest(unit):
        def loglike(theta, w):
            eta = theta[0] + theta[1] * (x * unit + w - 1)
            return y * eta - np.logaddexp(0, eta)

        return gcm.local_influence(loglike, beta / [1, unit], 232).max_curvature * unit**2

    assert largest(unit) == pytest.approx(largest(1), rel=1e-6)


def test_a_quadratic_in_calendar_years():
    t = np.arange(200) % 20 - 10.0
    y = np.random.default_rng(0).random(200) < 0.3 + t**2 / 200
    a, b, c = logistic_estimate(np.vander(t, 3, increasing=True), y)

    def curvatures(origin):
        X = np.vander(t + origin, 3, increasing=True)
        theta = [a - b * origin + c * origin**2, b - 2 * c * origin, c]
        return gcm.local_influence(
            lambda b, w: w * (y * (X @ b) - np.logaddexp(0, X @ b)), theta, 200
        ).curvatures

    assert_allclose(curvatures(2010), curvatures(0), rtol=1e-6)


def test_a_kink_gets_a_warning():
    values = POINTS[:19, 0]
    with pytest.warns(gcm.GcmWarning, match="may not be smooth"):
        gcm.local_influence(lambda t, w: -w * abs(values - t[0]), [np.median(values)], 19)


def test_a_product_of_parameters_is_not_identified():
    with pytest.raises(gcm.GcmError, match="strict maximum"):
        gcm.local_influence(lambda t, w: sphere_terms(t[:3] * t[3], w), [*POINTS.mean(0), 1], 20)


LEVEL = POINTS - [0, *POINTS.mean(0)[1:]]  # the last two means are zero, constrained or not


def level_terms(theta, w):
    return -w * ((LEVEL - theta) ** 2).sum(axis=1) / 2


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    "constraint",
    [
        lambda t: [t[1] ** 2],
        lambda t: [t[1] ** 3],
        lambda t: [t[1] ** 4],
        lambda t: [t[1] * t[2]],
        lambda t: [t[1] ** 2 + t[2] ** 2],
        lambda t: [(t[1] - t[2]) ** 2],
        lambda t: [1 - np.cos(t[1])],
        lambda t: [abs(t[1])],
        lambda t: [t[1], t[1] - t[2] ** 2],
    ],
)
def test_a_jacobian_that_loses_rank_is_refused(constraint, unit):
    theta = [LEVEL[:, 0].mean(), 0, 0]
    with pytest.raises(gcm.GcmError, match="loses rank"):
        gcm.local_influence(level_terms, theta, 20, lambda t: unit * np.array(constraint(t)))


@pytest.mark.parametrize(
    "constraint",
    [
        lambda t: [t[1], t[1] ** 2],
        lambda t: [t[1], np.sin(t[1]), 0],
        lambda t: [t[1], t[1] * t[2]],
        lambda t: [t[1], (np.exp(t) / np.exp(t).sum()).sum() - 1],
        lambda t: [1e-20 * t[1], 1e9 * (np.sin(t[0]) ** 2 + np.cos(t[0]) ** 2 - 1)],
    ],
)
def test_a_constraint_that_adds_nothing_is_harmless(constraint):
    local = gcm.local_influence(level_terms, [LEVEL[:, 0].mean(), 0, 0], 20, constraint)
    free = (LEVEL - LEVEL.mean(0))[:, [0, 2]]
    assert_allclose(local.curvatures, 2 * (free**2).sum(axis=1) / 20, rtol=1e-6)
