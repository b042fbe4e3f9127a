import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gcmlib as gcm
from tests import reference
from tests.reference import AGES


@pytest.mark.parametrize(("p", "m"), [(5, 1), (5, 2), (6, 3), (4, 4), (1, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_closed_forms_equal_refitting(seed, p, m):
    Y, X, Z = reference.random_growth(seed, p=p, m=m)
    fit, subsets = gcm.GrowthCurve(Y, X, Z), [(4,), (9, 2), (0, 7, 18), (11,)]
    table = fit.influence(subsets=subsets)
    assert list(table.index) == subsets
    for subset, (_, row) in zip(subsets, table.iterrows(), strict=True):
        slow = reference.growth_influence(Y, X, Z, subset)
        assert_allclose(row[list(slow)], list(slow.values()), rtol=1e-9)
    assert_allclose(fit.influence().loc[11], table.iloc[3], rtol=1e-12)


def test_dental_values(fit):
    assert_allclose(fit.influence().loc[20][:3], [0.6630, 25.7448, 26.7473], atol=5e-5)
    assert fit.influence([(20, 24)]).loc[(20, 24), "kl_joint"] == pytest.approx(45.5697, abs=5e-5)


def test_single_outlier_test_is_an_f_test(fit):
    table = fit.influence()
    f = (1 / table["outlier_ratio"] - 1) * 21 / 2
    assert_allclose(table["outlier_pvalue"], stats.f(2, 21).sf(f), rtol=1e-9)


def test_subset_pvalues_are_uniform_under_the_model():
    _, X, Z = reference.random_growth(0, n=12, m=3)
    rng = np.random.default_rng(1)
    fits = (gcm.GrowthCurve(rng.normal(size=(5, 12)), X, Z) for _ in range(300))
    pvalues = [fit.influence([(0, 1, 2)])["outlier_pvalue"].iloc[0] for fit in fits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@given(st.integers(0, 10**6))
def test_measures_ignore_changes_that_keep_the_model(seed):
    Y, X, Z = reference.random_growth(seed)
    rng = np.random.default_rng(seed)
    mixing = 3 * np.eye(5) + X @ rng.uniform(-0.1, 0.1, size=(2, 5))
    order = rng.permutation(Y.shape[1])
    moved = (mixing @ Y + X @ rng.normal(size=(2, 3)) @ Z)[:, order]
    expected = gcm.GrowthCurve(Y, X, Z).influence().iloc[order]
    assert_allclose(gcm.GrowthCurve(moved, X, Z[:, order]).influence(), expected, rtol=1e-7)


@given(st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([0, 1e6]), st.integers(1900, 2100))
def test_units_offsets_and_calendar_years(scale, offset, year):
    sitka = gcm.load("sitka")
    sitka["day"] = sitka["day"].rank(method="dense")
    sitka["x"] = np.sin(sitka["tree"])
    awkward = sitka.assign(
        day=sitka["day"] + year,
        log_size=(sitka["log_size"] + offset) * scale,
        x=(sitka["x"] + offset) / scale,
    )
    tidy, other = (
        gcm.GrowthCurve.from_long(table, "log_size", "day", "tree", degree=3, between="treat + x")
        for table in (sitka, awkward)
    )
    assert_allclose(other.influence(), tidy.influence(), rtol=1e-6)
    for question in "same", "parallel", "degree":
        assert other.test(question).pvalue == pytest.approx(tidy.test(question).pvalue, rel=1e-6)


def test_raw_powers_of_calendar_years():
    Y, _, Z = reference.random_growth(0, p=6)
    tidy, years = (np.vander(np.arange(6.0) + start, 4) for start in (0, 2015))
    expected = gcm.GrowthCurve(Y, tidy, Z).influence()
    assert_allclose(gcm.GrowthCurve(Y, years, Z).influence(), expected, rtol=1e-6)


def test_the_only_member_of_a_group_is_nan(dental):
    dental.loc[5, "sex"] = "alone"
    with pytest.warns(gcm.GcmWarning, match=r"only one subject: 'alone' \(subject 5\)"):
        fit = gcm.GrowthCurve.from_wide(dental, AGES, between="sex")
    with pytest.warns(gcm.GcmWarning, match="NaN for 5:"):
        table = fit.influence()
    assert table.loc[5].isna().all() and table.drop(5).notna().all(axis=None)
    with pytest.warns(gcm.GcmWarning, match="left out 26 subsets"):
        assert fit.most_influential(top=1).index[0] == (20, 24)
    assert fit.cutoffs(rng=0, draws=50).notna().all()


@pytest.mark.parametrize(
    ("subsets", "message"),
    [
        ([(0,)], "No case is labelled 0"),
        ([("20",)], "No case is labelled '20'"),
        ([(3, 3)], "twice"),
        ([()], "at least one"),
        ([], "empty"),
        ((20, 24), r"\[\(20, 24\)\]"),
        ([range(1, 24)], "leaves too few"),
    ],
)
def test_bad_subsets_are_explained(fit, subsets, message):
    with pytest.raises(gcm.GcmError, match=message):
        fit.influence(subsets)


@pytest.mark.parametrize(("by", "ascending"), [("kl_coef", False), ("outlier_pvalue", True)])
def test_search_equals_sorting_every_subset(fit, by, ascending):
    every = fit.influence(itertools.combinations(fit.cases, 3)).sort_values(by, ascending=ascending)
    assert list(fit.most_influential(3, by, top=7).index) == list(every.index[:7])


def test_cutoffs_hold_their_level_under_another_model():
    Y, X, Z = reference.random_growth(0)
    cutoffs = gcm.GrowthCurve(Y, X, Z).cutoffs(0.8, rng=0, draws=20_000)
    rng = np.random.default_rng(5)
    mean, mixing = X @ rng.normal(0, 50, (2, 3)) @ Z, rng.normal(size=(5, 5)) * [1, 3, 9, 27, 81]
    sign = np.array([1, 1, 1, 1, -1, -1])
    fits = (gcm.GrowthCurve(mean + mixing @ rng.normal(size=Y.shape), X, Z) for _ in range(1000))
    alarms = [
        (fit.influence().to_numpy() * sign > cutoffs.to_numpy() * sign).any(0) for fit in fits
    ]
    assert_allclose(np.mean(alarms, axis=0), 0.2, atol=3 * np.sqrt(0.2 * 0.8 / 1000))
