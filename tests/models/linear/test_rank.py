"""Designs that lose rank: by deletion, by an empty cell, or by rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gcmlib as gcm


def sites(size):
    rng = np.random.default_rng(size)
    table = pd.DataFrame(rng.normal(size=(4 * size, 3)), columns=["y", "x", "z"])
    return table.assign(site=np.repeat([1, 2, 3, 4], size), w=rng.uniform(1, 3, 4 * size))


@pytest.mark.parametrize("size", [2, 5, 40])
@pytest.mark.parametrize("weights", [None, "w"])
def test_deleting_sites_equals_refitting(size, weights):
    table = sites(size)
    lm = gcm.LinearModel.from_formula("y ~ x + C(site)", table, weights=weights)
    slope, stderr = lm.estimate("x").iloc[0]
    subsets = [range(size), range(size + 1), range(2 * size, 4 * size), range(1, size)]
    for subset in subsets:
        refit = gcm.LinearModel.from_formula("y ~ x + C(site)", table.drop(subset), weights=weights)
        shift, row = slope - refit.coef["x"], lm.influence("x", [subset]).iloc[0]
        length = (shift / stderr) ** 2
        expected = [length, length * lm.sigma2 / refit.sigma2, lm.sigma2 - refit.sigma2]
        assert_allclose(row[["d", "w", "smed"]], expected, rtol=1e-8, atol=1e-12)
        assert lm.conditional_bias("x", [subset]).iloc[0, 0] == pytest.approx(shift)


def test_only_what_is_lost_is_nan():
    lm = gcm.LinearModel.from_formula("y ~ x + C(site)", sites(5))
    with pytest.warns(gcm.GcmWarning, match="NaN"):
        bias = lm.conditional_bias(subsets=[range(5, 10)]).iloc[0]
        assert lm.influence("site", [range(5, 10)])["d"].isna().all()
    assert list(bias.index[bias.isna()]) == ["C(site)[T.2]"]


@pytest.mark.parametrize("wild", [1e7, 1e9])
def test_a_wild_value_is_not_taken_for_a_lost_group(wild):
    table = sites(5)
    table.loc[0, "x"] = wild
    with pytest.warns(gcm.GcmWarning, match="NaN for 0:"):
        gcm.LinearModel.from_formula("y ~ x + z", table).influence("z")


def test_an_empty_cell_leaves_the_contrasts_that_were_observed():
    table = sites(6).assign(arm=list("tc") * 12).query("site != 1 or arm != 't'")
    with pytest.warns(gcm.GcmWarning, match="Only 3 of the 4 contrasts"):
        ours = gcm.LinearModel.from_formula("y ~ arm * C(site)", table).influence("arm")
    cells = pd.get_dummies(table["arm"] + table["site"].astype(str), dtype=float)
    gaps = [(cells.columns == f"t{s}") * 1.0 - (cells.columns == f"c{s}") for s in "234"]
    assert_allclose(ours, gcm.LinearModel(table["y"], cells).influence(gaps), atol=1e-12)


def powers(degree, origin):
    table = sites(10).assign(t=origin + np.arange(40) % 20)
    formula = "y ~ " + " + ".join(f"I(t**{k})" for k in range(1, degree + 1))
    return gcm.LinearModel.from_formula(formula, table).influence()["d"]


@pytest.mark.parametrize("origin", [1, 200, 2001, 44621, 1.7e9])
@pytest.mark.parametrize("degree", range(2, 9))
def test_raw_powers_are_right_or_say_that_they_are_not(degree, origin, recwarn):
    ours, exact = powers(degree, origin), powers(degree, -10)
    if not any("Centre any variable" in str(warning.message) for warning in recwarn):
        assert_allclose(ours, exact, atol=1e-3 * exact.max())


def test_a_quartic_in_years_is_silent_and_a_quintic_warns():
    powers(4, 2001)
    with pytest.warns(gcm.GcmWarning, match=r"rank \(5 of 6\).*poly\(x, 5\)"):
        powers(5, 2001)
