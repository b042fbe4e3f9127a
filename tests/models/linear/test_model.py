import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gcmlib as gcm
from tests import reference

FORMULA = "active ~ C(sex) + wgt + rest"
FUNCTIONS = np.array([[0, 1, -1, 0, 0, 0], [0, 0, 0, 0, 1, 2.0]])


@pytest.fixture
def pulse():
    return gcm.load("pulse")


def deficient(seed, n=18):
    """An intercept, a dummy for each of three levels, and two covariates."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), np.eye(3)[np.arange(n) % 3], rng.normal(size=(n, 2))])
    return X @ rng.normal(size=6) + rng.normal(size=n), X


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("of", [None, FUNCTIONS])
def test_closed_forms_equal_refitting(seed, of):
    y, X = deficient(seed)
    lm, subsets = gcm.LinearModel(y, X), [(4,), (9, 2), (0, 7, 17)]
    assert lm.rank == 5
    rows = X[:5] if of is None else of
    table, biases = lm.influence(of, subsets), lm.conditional_bias(rows, subsets)
    for i, subset in enumerate(subsets):
        measures, bias = reference.linear_influence(y, X, rows, subset)
        assert_allclose(table.iloc[i][list(measures)], list(measures.values()), rtol=1e-9)
        assert_allclose(biases.iloc[i], bias, rtol=1e-9)
    assert_allclose(lm.influence(of).loc[4], table.iloc[0], rtol=1e-12)


def test_against_statsmodels(pulse):
    lm, theirs = gcm.LinearModel.from_formula(FORMULA, pulse), smf.ols(FORMULA, pulse).fit()
    table, influence = lm.influence(), theirs.get_influence()
    assert_allclose(lm.estimate(), np.column_stack([theirs.params, theirs.bse]), rtol=1e-9)
    assert_allclose(lm.fitted, theirs.fittedvalues, rtol=1e-9)
    assert_allclose(table["leverage"], influence.hat_matrix_diag, rtol=1e-9)
    assert_allclose(table["d"], influence.cooks_distance[0], rtol=1e-9)
    assert_allclose(table["w"], influence.dffits[0] ** 2, rtol=1e-9)
    assert_allclose(lm.influence("wgt")["w"] ** 0.5, abs(influence.dfbetas[:, 2]), atol=1e-11)


@pytest.mark.parametrize("rest", ["{} + wgt", "{} * wgt", "{} * C(sex)"])
@pytest.mark.parametrize("coding", ["0 + C(exercise)", "C(exercise, contr.sum)"])
def test_coding_does_not_matter(pulse, coding, rest):
    plain, other = (
        gcm.LinearModel.from_formula("active ~ " + rest.format(factor), pulse)
        for factor in ("C(exercise)", coding)
    )
    for of in None, "exercise", rest.split()[-1]:
        assert_frame_equal(other.influence(of), plain.influence(of), rtol=1e-9)


def test_an_intercept_with_every_dummy(pulse):
    X = pd.get_dummies(pulse["sex"], prefix="sex").assign(
        one=1, wgt=pulse["wgt"], rest=pulse["rest"]
    )
    lm, plain = gcm.LinearModel(pulse["active"], X), gcm.LinearModel.from_formula(FORMULA, pulse)
    assert_frame_equal(lm.influence(), plain.influence(), rtol=1e-9)
    assert_frame_equal(lm.influence([1, -1, 0, 0, 0]), plain.influence("C(sex)"), rtol=1e-9)
    assert lm.coef.isna().tolist() == [True, True, True, False, False]
    assert lm.estimate().loc["sex_0 + one", "estimate"] == pytest.approx(plain.coef["Intercept"])
    assert "Estimable functions" in str(lm)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_estimability_does_not_depend_on_units(scale):
    y, X = deficient(0)
    lm = gcm.LinearModel(y, X * [1, 1, 1, 1, scale, 1])
    assert lm.estimate([0, 1, -1, 0, 1, 0]).notna().all(axis=None)
    with pytest.raises(gcm.GcmError, match="not estimable"):
        lm.influence([0, 1, 0, 0, 1, 0])


def test_true_bias_by_simulation_with_skewed_errors():
    """Theorems 2.3, 2.6 and 2.8."""
    rng, (_, X) = np.random.default_rng(0), deficient(0)
    beta, fixed = np.arange(6.0), [2, 5]
    errors = 2 * (rng.exponential(size=(200_000, 18)) - 1)
    errors[:, fixed] = [5, -3]
    y = X @ beta + errors

    def estimates(y, X):
        coef = y @ np.linalg.pinv(X, 1e-12).T
        return np.column_stack([coef @ FUNCTIONS.T, ((y - coef @ X.T) ** 2).sum(1) / (len(X) - 5)])

    lm = gcm.LinearModel(y[0], X)
    starred = lm.influence(FUNCTIONS, [fixed], beta=beta, sigma2=4).iloc[0]
    bias = lm.conditional_bias(FUNCTIONS, [fixed], beta=beta).to_numpy()[0]
    full, deleted = estimates(y, X), estimates(np.delete(y, fixed, 1), np.delete(X, fixed, 0))
    for gap in full - [*FUNCTIONS @ beta, 4], full - deleted:
        stderr = gap.std(0) / np.sqrt(len(gap))
        assert (np.abs(gap.mean(0) - [*bias, starred["smed_star"]]) < 4 * stderr).all()
    length = bias @ np.linalg.inv(FUNCTIONS @ np.linalg.pinv(X.T @ X, 1e-12) @ FUNCTIONS.T) @ bias
    expected = [length / 2 / full[0, 2], length / deleted[0, 2], length / deleted[0, 2] * 13 / 5]
    assert_allclose(starred[["d_star", "w_star", "c_star"]], expected, rtol=1e-9)


@given(
    st.sampled_from([1e-9, 1, 1e9]),
    st.sampled_from([0, 1e6]),
    st.integers(1900, 2100),
    st.sampled_from(["", "0 +"]),
)
def test_units_offsets_and_calendar_years(scale, offset, year, intercept):
    rng = np.random.default_rng(year)
    tidy = pd.DataFrame(rng.normal(size=(40, 2)), columns=["y", "x"])
    tidy = tidy.assign(t=np.arange(40) % 7, g=list("ab") * 20)
    awkward = tidy.assign(t=tidy.t + year, y=(tidy.y + offset) * scale, x=(tidy.x + offset) / scale)
    formula = f"y ~ {intercept} g + t + I(t**2) + I(t**3) + x"
    first, second = (gcm.LinearModel.from_formula(formula, table) for table in (tidy, awkward))
    assert second.rank == 6
    for of in None, "x", "g", ["I(t ** 3)"]:
        expected = first.influence(of) * [1, 1, 1, 1, scale**2]
        size = expected.abs().max()
        assert_allclose(second.influence(of) / size, expected / size, atol=1e-7)


def test_nearly_collinear_columns():
    y, X = deficient(1)
    X = X[:, 1:]
    blurred = np.column_stack([X[:, :4], X[:, 3] + 1e-8 * X[:, 4]])
    expected = gcm.LinearModel(y, X).influence()
    assert_allclose(gcm.LinearModel(y, blurred).influence(), expected, atol=1e-6)


def test_a_gross_outlier_keeps_its_digits():
    y, X = deficient(0)
    y[3] = 1e9
    measures = reference.linear_influence(y, X, X[:5], [3])[0]
    assert gcm.LinearModel(y, X).influence().loc[3, "w"] == pytest.approx(measures["w"], rel=1e-6)


def test_leverage_one_is_nan_and_named(pulse):
    pulse.loc[17, "sex"] = 2
    lm = gcm.LinearModel.from_formula(FORMULA, pulse)
    with pytest.warns(gcm.GcmWarning, match="NaN for 17: they have leverage 1"):
        table = lm.influence()
    assert table.loc[17, "leverage"] == pytest.approx(1) and table.loc[17][1:].isna().all()
    assert table.drop(17).notna().all(axis=None)


def test_a_whole_group_is_nan(pulse):
    pulse.loc[[17, 18], "sex"] = 2
    with pytest.warns(gcm.GcmWarning, match=r"NaN for \(17, 18\)"):
        table = gcm.LinearModel.from_formula(FORMULA, pulse).influence(subsets=[(17, 18), (1, 17)])
    assert table["d"].isna().tolist() == [True, False]


@pytest.mark.parametrize("scale", [0, 1e-9, 1, 1e9])
def test_an_exact_fit_is_nan(scale):
    _, X = deficient(0)
    with pytest.warns(gcm.GcmWarning, match="exactly"):
        table = gcm.LinearModel(X @ np.arange(6) * scale, X).influence()
    assert table.drop(columns="leverage").isna().all(axis=None)


def test_an_exact_fit_but_for_one_case():
    _, X = deficient(0)
    with pytest.warns(gcm.GcmWarning, match="NaN for 3:"):
        table = gcm.LinearModel(X @ np.arange(6) + np.eye(18)[3], X).influence()
    assert table.loc[3].isna().tolist() == [False, False, True, True, False]


def test_labels_survive_missing_values(pulse):
    pulse = pulse.rename(index="s{}".format).convert_dtypes()
    expected = gcm.LinearModel.from_formula(FORMULA, pulse.drop(["s3", "s9"])).influence()
    pulse.loc["s3", "active"] = pulse.loc["s9", "sex"] = pd.NA
    with pytest.warns(gcm.GcmWarning, match="'s3', 's9'"):
        assert_frame_equal(gcm.LinearModel.from_formula(FORMULA, pulse).influence(), expected)


def test_a_transformed_response_and_awkward_names(pulse):
    renamed = pulse.rename(columns={"active": "pouls après", "wgt": "body mass"})
    lm = gcm.LinearModel.from_formula("np.log(`pouls après`) ~ `body mass` + rest", renamed)
    plain = gcm.LinearModel(np.log(pulse["active"]), pulse[["wgt", "rest"]].assign(one=1))
    assert_frame_equal(lm.influence("body mass"), plain.influence("wgt"))


def test_a_stray_word_does_not_make_a_factor(pulse):
    pulse["wgt"] = pulse["wgt"].astype(str)
    with pytest.warns(gcm.GcmWarning, match="stored as text"):
        assert gcm.LinearModel.from_formula(FORMULA, pulse).rank == 4
    pulse.loc[12, "wgt"] = "heavy"
    with pytest.raises(gcm.GcmError, match="'wgt' must be numeric, but case 12 has 'heavy'"):
        gcm.LinearModel.from_formula(FORMULA, pulse)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("wgt + rest", "form 'y ~ terms'"),
        ("active - rest ~ wgt", r"I\(after - before\)"),
        ("active ~ wgt + wgt^2", r"I\(x\*\*2\)"),
        ("active ~ wgt + (1 | sex)", "no random effects"),
        ("active ~ .", "by name"),
        ("active ~ C(exercise, levels=[1, 2])", "every level"),
        ("active ~ weight", "no column 'weight'"),
        ("active + rest ~ wgt", "single column"),
        ("active ~ np.log(sex)", "infinite for case 2"),
        ("active ~ np.sqrt(wgt - 110)", "undefined for case"),
        ("active ~ nosuch(wgt)", "Cannot build"),
    ],
)
def test_bad_formulas_are_explained(pulse, formula, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.LinearModel.from_formula(formula, pulse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "hgt"}, "not in the model"),
        ({"of": [1, 0]}, "wrong shape"),
        ({"of": []}, "wrong shape"),
        ({"of": [[0, 0, 1, 0], [0, 0, 2, 0]]}, "rank 1"),
        ({"beta": [1, 2, 3, 4]}, "both beta and sigma2"),
        ({"beta": [1], "sigma2": 1}, "one value for each"),
    ],
)
def test_bad_arguments_are_explained(pulse, options, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.LinearModel.from_formula(FORMULA, pulse).influence(**options)


def test_mismatched_labels_are_refused(pulse):
    with pytest.raises(gcm.GcmError, match="label their cases differently"):
        gcm.LinearModel(pulse["active"], pulse[["wgt"]].reset_index(drop=True))


def test_search_equals_sorting_every_pair(pulse):
    lm = gcm.LinearModel.from_formula(FORMULA, pulse)
    every = lm.influence("wgt", itertools.combinations(lm.cases, 2))
    assert_frame_equal(lm.most_influential(2, "w", 5, of="wgt"), every.nlargest(5, "w"))


def test_cutoffs_hold_their_level_under_another_model():
    y, X = deficient(0)
    lm, rng = gcm.LinearModel(y, X), np.random.default_rng(2)
    cutoffs = lm.cutoffs(0.8, rng=0, of=FUNCTIONS, draws=20_000) / [1, 1, 1, lm.sigma2]
    alarms = []
    for _ in range(800):
        other = gcm.LinearModel(X @ np.full(6, 40) + 7 * rng.normal(size=18), X)
        largest = other.influence(FUNCTIONS).to_numpy()[:, 1:].max(0) / [1, 1, 1, other.sigma2]
        alarms.append(largest > cutoffs.to_numpy())
    assert_allclose(np.mean(alarms, axis=0), 0.2, atol=3 * np.sqrt(0.16 / 800))


def test_many_cases_cross_the_batch_boundaries():
    y, X = deficient(0, n=20_001)
    table = gcm.LinearModel(y, X).influence()
    for case in 0, 8192, 20_000:
        expected = (X[case] @ np.linalg.pinv(X.T @ X, 1e-12) @ X[case]).item()
        assert table.loc[case, "leverage"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("terms", "of", "expected"),
    [
        ("wgt + C(wgt>180)", "C(wgt>180)", ["C(wgt > 180)[T.True]"]),
        ("wgt + C(wgt>180)", "wgt", ["wgt"]),
        ("wgt + I(wgt**2)", "I(wgt**2)", ["I(wgt ** 2)"]),
        ("poly(wgt, 2)", "wgt", ["poly(wgt, 2)[1]", "poly(wgt, 2)[2]"]),
        ("C(sex) * C(smoke)", "smoke:sex", ["C(sex)[T.1]:C(smoke)[T.1]"]),
        ("C(sex) * wgt", "C(sex)[T.1]", ["C(sex)[T.1]"]),
        ("(wgt + rest)^2", "wgt", ["wgt", "wgt:rest"]),
    ],
)
def test_what_a_name_stands_for(pulse, terms, of, expected):
    assert (
        list(gcm.LinearModel.from_formula(f"active ~ {terms}", pulse).estimate(of).index)
        == expected
    )


@pytest.mark.parametrize("form", ["{},5", "{}%", "1,{}"])
def test_formatted_numbers_do_not_make_a_factor(pulse, form):
    with pytest.raises(gcm.GcmError, match="'wgt' must be numeric"):
        gcm.LinearModel.from_formula(
            "active ~ wgt", pulse.assign(wgt=pulse["wgt"].map(form.format))
        )


def test_a_keyword_as_a_column_name(pulse):
    lm = gcm.LinearModel.from_formula(
        "active ~ C(Q('class'))", pulse.rename(columns={"sex": "class"})
    )
    assert len(lm.estimate("class")) == 1
