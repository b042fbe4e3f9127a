import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gcmlib as gcm

PULSE = gcm.load("pulse").iloc[:12]
FORMULA = "active ~ wgt + rest"


def test_every_measure_against_r():
    """R 4.2: lm(active ~ wgt + rest + offset(hgt/2), weights = exercise), cases 1 and 7."""
    lm = gcm.LinearModel.from_formula(f"{FORMULA} + offset(hgt / 2)", PULSE, weights="exercise")
    table, cases = lm.influence(), [1, 7]
    deleted_sigma = np.sqrt(lm.sigma2 - table["smed"])
    for ours, theirs in [
        (lm.coef, [5.1544123158, -0.1658182874, 1.2614612451]),
        (lm.estimate()["stderr"], [52.1131092641, 0.1974382165, 0.7968457503]),
        (lm.sigma2, 1200.043141),
        (lm.fitted[cases], [115.31601323, 69.68268562]),
        (lm.residuals[cases], [-18.316013231, -3.682685618]),
        (table["leverage"][cases], [0.2738166454, 0.6710259884]),
        (table["d"][cases], [0.04838503384, 0.07007265798]),
        (table["w"][cases] ** 0.5, [0.3671407295, 0.4347700278]),
        (lm.conditional_bias("wgt")["wgt"][cases], [0.051316690931, 0.003632867077]),
        (lm.influence("wgt")["w"][cases] ** 0.5, [0.25046315047, 0.01744789192]),
        (deleted_sigma[cases], [35.94860275, 36.53202579]),
        (
            gcm.plots.leverage_plot(lm).collections[0].get_offsets()[[0, 6], 1],
            [-0.6204536934, -0.3210303175],
        ),
    ]:
        assert_allclose(ours, theirs, rtol=1e-8)


def test_deleting_a_subset_equals_a_weighted_refit():
    lm = gcm.LinearModel.from_formula(FORMULA, PULSE, weights="hgt")
    fits = [smf.wls(FORMULA, t, weights=t["hgt"]).fit() for t in (PULSE, PULSE.drop([2, 5]))]
    assert_allclose(lm.conditional_bias(subsets=[(2, 5)]).iloc[0], fits[0].params - fits[1].params)
    assert lm.influence(subsets=[(2, 5)])["smed"].item() == pytest.approx(
        fits[0].scale - fits[1].scale
    )


def test_weights_by_name_by_label_or_in_order():
    expected = gcm.LinearModel.from_formula(FORMULA, PULSE, weights="hgt").influence()
    X = PULSE[["wgt", "rest"]].assign(one=1)
    for weights in PULSE["hgt"][::-1], PULSE["hgt"].tolist():
        assert_frame_equal(
            gcm.LinearModel(PULSE["active"], X, weights=weights).influence(), expected
        )
        lm = gcm.LinearModel.from_formula(FORMULA, PULSE, weights=weights)
        assert_frame_equal(lm.influence(), expected)


@pytest.mark.parametrize(("weight", "message"), [(0, "weight of zero: 4"), (np.nan, "in 'w'.: 4")])
def test_a_case_without_weight_is_named_and_dropped(weight, message):
    table = PULSE.assign(w=PULSE["hgt"].mask(PULSE.index == 4, weight))
    with pytest.warns(gcm.GcmWarning, match=message):
        lm = gcm.LinearModel.from_formula(FORMULA, table, weights="w")
    rest = gcm.LinearModel.from_formula(FORMULA, table.drop(4), weights="w")
    assert_frame_equal(lm.influence(), rest.influence())


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1] * 11 + [-1], "negative.*case 12"),
        ([0] * 12, "Every weight"),
        ([np.inf] * 12, "infinite"),
        ([1, 2], "numbers of cases differ"),
        (np.ones((12, 2)), "single column"),
        ("1 / hgt", "no column"),
    ],
)
def test_bad_weights_are_explained(weights, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.LinearModel.from_formula(FORMULA, PULSE, weights=weights)
