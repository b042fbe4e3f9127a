import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import gcmlib as gcm
from tests import reference

VALUES = gcm.load("holzinger_swineford")[["x1", "x4", "x5", "x9"]].to_numpy()[:40]


def decompose(S, scale):
    sd = np.sqrt(np.diag(S)) if scale else np.ones(len(S))
    values, vectors = np.linalg.eigh(S / np.outer(sd, sd))
    return values[::-1], vectors[:, ::-1], sd


def profile_displacement(data, scale, of, chosen):
    """Refit with weights, hold what is of interest, and maximise over the rest."""
    n, p = data.shape
    S = np.cov(data.T, bias=True)
    free_values = [j for j in range(p) if of == "eigenvectors" or j not in chosen]
    pairs = itertools.combinations(range(p), 2)
    free_turns = [pair for pair in pairs if of == "eigenvalues" or not set(pair) & set(chosen)]
    cuts = np.cumsum([len(free_values), len(free_turns)])

    def displacement(w):
        values, vectors, sd = decompose(np.cov(data.T, aweights=w, bias=True), scale)

        def matrix(x):
            logs, angles, _ = np.split(x, cuts)
            turn, moved = np.zeros((p, p)), values.copy()
            moved[free_values] *= np.exp(logs)
            for pair, angle in zip(free_turns, angles, strict=True):
                turn[pair] = angle
            turned = vectors @ linalg.expm(turn - turn.T)
            return turned * moved @ turned.T

        def loss(x):
            spread = sd * np.exp(x[cuts[1] :]) if scale else sd
            cov = matrix(x) * np.outer(spread, spread)
            return 2 * (reference.normal_loglik(n, S, S) - reference.normal_loglik(n, S, cov))

        start = np.zeros(cuts[1] + p * scale)
        if not len(start):
            return loss(start)
        # One diagonal constraint is redundant whenever the trace is already right.
        rows = p - (not free_values)
        diagonal = optimize.NonlinearConstraint(lambda x: np.diag(matrix(x))[:rows], 1, 1)
        if scale and len(free_values) == p and not free_turns:
            # The eigenvalues can only be 1 + t (values - 1).
            def along(x):
                return np.r_[np.log((1 + (1 + x[0]) * (values - 1)) / values), x[1:]]

            return optimize.minimize(lambda x: loss(along(x)), np.zeros(p + 1), tol=1e-9).fun
        options = {"method": "SLSQP", "jac": "3-point", "options": {"ftol": 1e-14, "maxiter": 300}}
        return optimize.minimize(loss, start, constraints=[diagonal] * scale, **options).fun

    return displacement


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    ("of", "components"),
    [
        ("eigenvalues", None),
        ("eigenvectors", None),
        ("eigenvalues", [2]),
        ("eigenvectors", [1]),
        ("all", [1]),
    ],
)
def test_curvatures_equal_second_differences(scale, of, components):
    local = gcm.PrincipalComponents(VALUES, scale).local_influence(of, components)
    chosen = range(4) if components is None else [number - 1 for number in components]
    displacement = profile_displacement(VALUES, scale, of, chosen)
    for direction in local.direction, np.cos(np.arange(40)):
        expected = reference.second_difference(displacement, direction, step=0.05)
        assert local.curvature(direction) == pytest.approx(expected, rel=1e-5)
    assert local.curvature(local.direction) == pytest.approx(local.max_curvature)


@pytest.mark.parametrize("scale", [False, True])
def test_decomposition_and_all_parameters(scale):
    pca, S = gcm.PrincipalComponents(VALUES, scale), np.cov(VALUES.T, bias=True)
    values, vectors, sd = decompose(S, scale)
    assert_allclose(pca.eigenvalues, values, rtol=1e-10)
    assert_allclose(np.abs(pca.eigenvectors), np.abs(vectors), atol=1e-10)
    assert_allclose(pca.scores, (VALUES - VALUES.mean(0)) / sd @ pca.eigenvectors, atol=1e-10)

    def displacement(w):
        moved = np.cov(VALUES.T, aweights=w, bias=True)
        return 2 * (reference.normal_loglik(40, S, S) - reference.normal_loglik(40, S, moved))

    local = pca.local_influence()
    assert local.max_curvature == pytest.approx(
        reference.second_difference(displacement, local.direction)
    )


@given(st.lists(st.sampled_from([1e-9, 1, 1e9]), min_size=4, max_size=4), st.sampled_from([0, 1e6]))
def test_correlations_ignore_units(units, offset):
    tidy, other = (
        gcm.PrincipalComponents(data, scale=True).local_influence("eigenvectors")
        for data in (VALUES, (VALUES + offset) * units)
    )
    assert_allclose(other.curvatures, tidy.curvatures, rtol=1e-6)


def test_two_correlated_variables_have_fixed_eigenvectors():
    with pytest.warns(gcm.GcmWarning, match="zero in every direction"):
        local = gcm.PrincipalComponents(VALUES[:, :2], scale=True).local_influence("eigenvectors")
    assert local.max_curvature == 0 and local.direction.isna().all() and not local.curvatures.any()


def test_ties_matter_only_for_the_tied_components():
    centred = VALUES - VALUES.mean(0)
    pca = gcm.PrincipalComponents(np.linalg.qr(centred)[0] * [3, 2, 2, 1])
    with pytest.raises(gcm.GcmError, match=r"\(2, 3\) are tied"):
        pca.local_influence("eigenvalues")
    assert pca.local_influence("eigenvectors", components=[1]).max_curvature > 0


def test_bad_input_is_explained():
    with pytest.raises(gcm.GcmError, match="singular.*variables 4 is constant"):
        gcm.PrincipalComponents(np.column_stack([VALUES, np.full(40, 0.1)]), scale=True)
    with pytest.raises(gcm.GcmError, match="from 1 to 4"):
        gcm.PrincipalComponents(VALUES).local_influence(components=[0])
