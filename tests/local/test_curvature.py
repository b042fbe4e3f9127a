import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gcmlib as gcm


def derivatives(seed):
    rng = np.random.default_rng(seed)
    root, jacobian = rng.normal(size=(6, 12)), rng.normal(size=(3, 6))
    jacobian[1, 3:] = 2 * jacobian[0, 3:]  # degenerate in the last three parameters
    return rng.normal(size=(6, 15)), -root @ root.T, jacobian


def upper_left_of_pseudo_inverse(G, J):
    bordered = np.block([[G, J.T], [J, np.zeros((len(J), len(J)))]])
    return np.linalg.pinv(bordered, 1e-12)[: len(G), : len(G)]


@pytest.mark.parametrize("constraints", [0, 3])
@pytest.mark.parametrize("kept", [3, 6])
def test_all_four_settings_equal_zhang_and_tanakas_theorem(constraints, kept):
    delta, hessian, jacobian = derivatives(0)
    jacobian = jacobian[:constraints]
    middle = upper_left_of_pseudo_inverse(-hessian, jacobian)
    if kept < 6:
        middle[kept:, kept:] -= upper_left_of_pseudo_inverse(
            -hessian[kept:, kept:], jacobian[:, kept:]
        )
    F = 2 * delta.T @ middle @ delta
    local = gcm.normal_curvature(delta, hessian, jacobian if constraints else None, range(kept))
    count = len(local.eigenvalues)
    assert count == np.linalg.matrix_rank(F, 1e-9)
    directions = local.directions(count).to_numpy()
    assert_allclose(directions * local.eigenvalues.to_numpy() @ directions.T, F, atol=1e-10)
    assert_allclose(local.curvatures, np.diag(F), rtol=1e-9)
    assert (directions.max(0) == np.abs(directions).max(0)).all()
    assert local.curvature({3: -7}) == pytest.approx(F[3, 3])


@given(st.integers(0, 10**6))
def test_units_and_redundant_constraints_do_not_matter(seed):
    delta, hessian, jacobian = derivatives(seed)
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-9, 10, 6)
    more = np.vstack([jacobian, jacobian.sum(0), np.zeros(6)]) * 10.0 ** rng.integers(
        -9, 10, (5, 1)
    )
    tidy = gcm.normal_curvature(delta, hessian, jacobian, [0, 1, 2])
    other = gcm.normal_curvature(
        delta * unit[:, None], hessian * np.outer(unit, unit), more * unit, [0, 1, 2]
    )
    assert_allclose(other.curvatures, tidy.curvatures, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_parameter_that_only_a_constraint_mentions(unit):
    delta, hessian, _ = derivatives(0)
    padded = np.pad(delta, [(0, 1), (0, 0)]), np.pad(hessian, (0, 1))
    local = gcm.normal_curvature(*padded, [1, 0, 0, 0, 0, 0, -unit], interest=[6])
    assert_allclose(local.curvatures, gcm.normal_curvature(delta, hessian, interest=[0]).curvatures)


def test_a_tie_and_a_zero_warn():
    with pytest.warns(gcm.GcmWarning, match="tied"):
        gcm.normal_curvature(np.eye(2), -np.eye(2))
    with pytest.warns(gcm.GcmWarning, match="zero"):
        gcm.normal_curvature([[1, 2], [0, 0]], -np.eye(2), interest=[1])
    with pytest.warns(gcm.GcmWarning, match="zero"):
        gcm.normal_curvature(np.eye(2), -np.eye(2), jacobian=np.eye(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hessian": np.eye(6)}, "not a strict maximum"),
        ({"hessian": -np.eye(5)}, "q x q"),
        ({"hessian": -np.tri(6)}, "symmetric"),
        ({"jacobian": [1, 2]}, "6 columns"),
        ({"interest": [6]}, "from 0 to 5"),
        ({"cases": ["a"]}, "1 labels for 15"),
    ],
)
def test_bad_input_is_explained(options, message):
    delta, hessian, _ = derivatives(0)
    with pytest.raises(gcm.GcmError, match=message):
        gcm.normal_curvature(**{"delta": delta, "hessian": hessian} | options)
