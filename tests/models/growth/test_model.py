import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gcmlib as gcm
from tests import reference
from tests.reference import AGES


@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_estimates_are_the_definitions(m):
    Y, X, Z = reference.random_growth(m, m=m)
    fit, slow = gcm.GrowthCurve(Y, X, Z), reference.growth(Y, X, Z)
    assert_allclose(fit.coef, slow.B, rtol=1e-9)
    assert_allclose(fit.cov, slow.cov, rtol=1e-9)
    assert_allclose(fit.fitted.T, X @ slow.B @ Z, atol=1e-9)
    assert_allclose((fit.fitted + fit.residuals).T, Y, atol=1e-12)
    density = stats.multivariate_normal(cov=slow.cov).logpdf(fit.residuals.to_numpy())
    assert fit.loglik == pytest.approx(density.sum(), rel=1e-9)


def test_dental_estimates(dental, fit):
    sexes = pd.get_dummies(dental["sex"], dtype=float).to_numpy().T
    slow = reference.growth(
        dental[list(AGES)].to_numpy().T, np.vander([8, 10, 12, 14], 2, True), sexes
    )
    assert_allclose(fit.coef, slow.B, rtol=1e-9)
    assert_allclose(fit.coef["sex[girl]"], [17.425367, 0.476365], atol=5e-7)
    assert_allclose(fit.coef["sex[boy]"], [15.842289, 0.826803], atol=5e-7)
    assert fit.loglik == pytest.approx(-209.738524, abs=5e-7)


def test_standard_errors_give_t_ratios():
    _, X, Z = reference.random_growth(0, n=11)
    rng = np.random.default_rng(0)
    fits = [gcm.GrowthCurve(rng.normal(size=(5, 11)).cumsum(0), X, Z) for _ in range(500)]
    ratios = [fit.coef.iloc[1, 2] / fit.stderr.iloc[1, 2] for fit in fits]
    assert stats.kstest(ratios, stats.t(11 - 3 - 5 + 2).cdf).pvalue > 0.01


def test_labelled_matrices_are_matched_by_label(dental, fit):
    Y, Z = dental[list(AGES)].T, pd.get_dummies(dental["sex"]).T
    X = pd.DataFrame({"one": 1, "age": AGES})
    shuffled = gcm.GrowthCurve(Y, X.iloc[::-1], Z.iloc[:, ::-1])
    assert_allclose(shuffled.coef, fit.coef)
    pd.testing.assert_frame_equal(shuffled.influence(), fit.influence())


def test_a_fit_never_changes():
    Y, X, Z = reference.random_growth(0)
    fit = gcm.GrowthCurve(Y, X, Z)
    before = fit.residuals, fit.test("same").pvalue
    Y[:], X[:], Z[:] = 0, 0, 0
    coef = fit.coef
    coef.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.residuals, before[0])
    assert fit.test("same").pvalue == before[1]
    with pytest.raises(AttributeError):
        fit.coef = coef


def test_summary_escapes_labels(dental):
    dental["sex"] = dental["sex"].replace("boy", "<script>$x$")
    fit = gcm.GrowthCurve.from_wide(dental, AGES, between="0 + sex")
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    assert "<script>$x$" in str(fit.summary())


def changed(matrix, row, values):
    matrix = matrix.astype(object if isinstance(values, str) else float)
    matrix[row] = values
    return matrix


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda Y, X, Z: (Y[:, :7], X, Z[:, :7]), "Too few cases.*at least 8"),
        (lambda Y, X, Z: (changed(Y, 0, 100 - Y[1:].sum(0)), X, Z), "singular.*sum to a constant"),
        (lambda Y, X, Z: (changed(Y, 3, 0.1), X, Z), "singular.*responses 3 is constant"),
        (lambda Y, X, Z: (Y, X[:, [0, 1, 1]], Z), "X has 3 terms but rank 2.*1, 2"),
        (lambda Y, X, Z: (Y, X, Z[[0, 1, 2, 2]]), "Z has 4 terms but rank 3.*2, 3"),
        (lambda Y, X, Z: (changed(Y, (1, 4), np.inf), X, Z), "infinite for case 4"),
        (lambda Y, X, Z: (changed(Y, (1, 4), "lost"), X, Z), "case 4 has 'lost'"),
        (lambda Y, X, Z: (Y + 1j, X, Z), "complex"),
        (lambda Y, X, Z: (Y.T, X, Z), "pass Y.T"),
        (lambda Y, X, Z: (Y, X, Z.T), "pass Z.T"),
        (lambda Y, X, Z: (Y, X, Z[:, 1:]), "numbers of cases differ"),
        (lambda Y, X, Z: (Y, changed(X, 0, np.nan), Z), "X holds a missing"),
    ],
)
def test_bad_matrices_are_explained(spoil, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.GrowthCurve(*spoil(*reference.random_growth(0)))


def test_row_labels_that_partly_match_are_refused(dental):
    X = pd.DataFrame({"one": 1, "age": AGES}).rename(index={"age8": "Age8"})
    with pytest.raises(gcm.GcmError, match="label their rows differently"):
        gcm.GrowthCurve(dental[list(AGES)].T, X, np.ones(27))
