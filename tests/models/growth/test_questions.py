"""A named question depends on what the design means, and never on how it is spelled."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import det
from numpy.testing import assert_allclose

import gcmlib as gcm

CODINGS = [
    *["A * B", "B * A", "0 + A * B", "A:B", "0 + A:B", "C(A, contr.sum) * C(B, contr.helmert)"],
    *["0 + C(B, contr.poly) * C(A, Treatment('a2'))", "C(A, contr.diff):C(B, contr.SAS)"],
]


def study(p=4, n=60, seed=0):
    """An unbalanced 3 x 2 design, with a covariate and sites that cut across it."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, p)).cumsum(axis=1))
    return table.assign(
        A=np.resize(["a1", "a2", "a3", "a1", "a2"], n),
        B=np.resize(["b1", "b2", "b2"], n),
        x=rng.normal(size=n),
        site=np.repeat(list("stuv"), n // 4),
    )


def fit_to(table, between, degree=3, times=(0, 1, 3, 7)):
    return gcm.GrowthCurve.from_wide(table, dict(enumerate(times)), degree=degree, between=between)


def manova_ratio(Y, full, null):
    errors = [Y - Z @ np.linalg.lstsq(Z, Y)[0] for Z in (full, null)]
    return det(errors[0].T @ errors[0]) / det(errors[1].T @ errors[1])


origins = st.sampled_from([0, -3, 2015, 44621, 1.7e9])
units = st.sampled_from([2.0**-20, -1, 1, 7, 86400])


@settings(max_examples=60)
@given(origins, units, st.sampled_from([3, 6, 12, 30]), st.floats(0, 1))
def test_any_origin_and_unit_of_time_at_any_degree(origin, unit, p, share):
    table, degree = study(p), 1 + round(share * (p - 2))
    steps = np.arange(p) + np.arange(p) // 3
    plain, moved = (fit_to(table, "A * B", degree, t) for t in (steps, origin + unit * steps))
    questions = [("same", {}), ("parallel", {}), ("flat", {}), ("parallel", {"of": "A"})]
    questions += [("parallel", {"of": "B", "effect": "main"})] + [("degree", {})] * (degree < p - 1)
    for word, options in questions:
        expected, test = plain.test(word, **options), moved.test(word, **options)
        assert test.pvalue == pytest.approx(expected.pvalue, rel=1e-8)
        assert_allclose(test.influence(), expected.influence(), rtol=1e-7)
    assert_allclose(moved.influence(), plain.influence(), rtol=1e-7)


@pytest.mark.parametrize("origin", [0, 2015, 44621, 1.7e9])
@pytest.mark.parametrize("p", [6, 60])
def test_the_highest_degree_is_a_manova_of_differences(origin, p):
    table = study(p, n=100)
    fit = fit_to(table, "A", p - 1, origin + 15 * np.arange(p))
    changes, Z = np.diff(table[list(range(p))]), pd.get_dummies(table["A"]).to_numpy(float)
    parallel = manova_ratio(changes, Z, np.ones((100, 1)))
    assert fit.test("parallel").statistic == pytest.approx(parallel, rel=1e-8)
    assert fit.test("flat").statistic == pytest.approx(manova_ratio(changes, Z, Z[:, :0]), rel=1e-8)
    assert len(fit.test("parallel").estimate) == p - 1 and "100 cases" in str(fit)


def test_coefficients_beyond_a_float_are_refused():
    fit = fit_to(study(60, n=100), "A", 59, 1.7e9 + np.arange(60))
    with pytest.raises(gcm.GcmError, match="Rescale time"):
        fit.coef  # noqa: B018


def test_a_users_own_contrast_in_raw_powers():
    table = study(6)
    plain, years = (fit_to(table, "A", 5, origin + np.arange(6)) for origin in (0, 2015))
    assert years.test(np.eye(6)[1:]).pvalue == pytest.approx(plain.test("flat").pvalue)
    with pytest.warns(gcm.GcmWarning, match="leading digits. Centre"):
        years.test(2017.0 ** np.arange(6))


@given(st.sampled_from(CODINGS), st.integers(0, 100), st.sampled_from(["all", "main"]))
def test_any_coding_of_the_factors(between, seed, effect):
    table = study(seed=seed)
    plain, other = fit_to(table, "A * B", 2), fit_to(table[::-1], between, 2)
    for word in "same", "parallel":
        for of in "A", "B", "A:B", "B:A", ["A", "B"], *[None] * (effect == "all"):
            expected = plain.test(word, of=of, effect=effect).pvalue
            assert other.test(word, of=of, effect=effect).pvalue == pytest.approx(expected)
    flat = [fit.test("flat", effect=effect).pvalue for fit in (plain, other)]
    assert flat[1] == pytest.approx(flat[0])


def summed_blocks(table):
    """The columns of each effect, in sum coding and with x centred."""
    a, b = (pd.get_dummies(table[name]).to_numpy(float) for name in "AB")
    a, b = a[:, :-1] - a[:, -1:], b[:, :-1] - b[:, -1:]
    x = (table[["x"]] - table["x"].mean()).to_numpy()
    return {"1": np.ones_like(x), "A": a, "B": b, "A:B": a * b, "x": x, "A:x": a * x}


@pytest.mark.parametrize(
    ("word", "of", "effect", "dropped", "words"),
    [
        ("parallel", "A", "all", ["A", "A:B", "A:x"], "for A, A:B, A:x. The interactions"),
        ("parallel", "A", "main", ["A"], "of A (averaged equally over B) (at the mean of x)."),
        ("parallel", "B", "main", ["B"], "main effect of B (averaged equally over A)."),
        ("parallel", "x", "main", ["x"], "main effect of x"),
        ("parallel", "A:B", "all", ["A:B"], "(time, time^2, time^3) for A:B."),
        ("parallel", ["A", "B"], "main", ["A", "B"], "main effect of B"),
        ("flat", None, "main", ["1"], "the average curve"),
    ],
)
def test_effects_equal_dropping_sum_coded_columns(word, of, effect, dropped, words):
    table = study()
    blocks = summed_blocks(table)
    null = np.hstack([block for name, block in blocks.items() if name not in dropped])
    expected = manova_ratio(np.diff(table[[0, 1, 2, 3]]), np.hstack(list(blocks.values())), null)
    test = fit_to(table.assign(x=table["x"] + 2015), "A * B + A * x").test(
        word, of=of, effect=effect
    )
    assert test.statistic == pytest.approx(expected, rel=1e-8)
    assert words in str(test)


def test_two_groups_as_numbers_are_averaged_like_names():
    table = study()
    tests = [
        fit_to(data, "A * B").test("same", of="A", effect="main")
        for data in (table, table.assign(B=(table["B"] == "b2") * 1))
    ]
    assert tests[1].pvalue == pytest.approx(tests[0].pvalue)


def test_a_nested_term_is_its_factor_within_the_other():
    table = study()
    nested = fit_to(table, "A / B").test("same", of="A:B")
    assert nested.pvalue == pytest.approx(fit_to(table, "A * B").test("same", of="B").pvalue)
    assert "for B, A:B" in str(nested)


@pytest.mark.parametrize("origin", [0, 2015, 44621])
def test_a_covariates_origin_does_not_matter(origin):
    table = study().assign(x=np.arange(60) % 11)
    plain, moved = (fit_to(table.assign(x=table["x"] + o), "A * x + I(x**2)") for o in (0, origin))
    for of in None, "A", "x":
        assert moved.test("same", of=of).pvalue == pytest.approx(plain.test("same", of=of).pvalue)


def test_the_square_of_three_doses_is_not_two_groups():
    tables = (study().assign(x=np.arange(60) // 7 % 3 + origin) for origin in (-1, 5))
    tests = [fit_to(t, "A * (x + I(x**2))").test("same", of="A", effect="main") for t in tables]
    assert tests[0].pvalue == pytest.approx(tests[1].pvalue)


def test_a_constant_hidden_in_a_users_matrices():
    table = study()
    Y, Z = table[[0, 1, 2, 3]].to_numpy().T, pd.get_dummies(table["A"]).to_numpy(float).T
    X, mix = np.vander([0.0, 1, 3, 7], 3), np.random.default_rng(0).normal(size=(3, 3))
    test = gcm.GrowthCurve(Y, X @ mix, mix @ Z).test("parallel")
    assert test.pvalue == pytest.approx(fit_to(table, "A", 2).test("parallel").pvalue)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"C": "parallel", "of": "A[a1]"}, "one curve, and not a difference"),
        ({"C": "parallel", "of": "A[a1]", "effect": "main"}, "column of the design"),
        ({"C": "parallel", "effect": "main"}, "variable in of="),
        ({"C": "degree", "effect": "main"}, "goes only with"),
        ({"C": "same", "effect": "III"}, "'all', 'main'"),
    ],
)
def test_questions_that_would_mislead_are_refused(options, message):
    with pytest.raises(gcm.GcmError, match=message):
        fit_to(study(), "0 + A", 2).test(**options)


@pytest.mark.parametrize("method", ["lr", "hpd"])
def test_deleting_a_whole_site_equals_refitting(method):
    table = study()
    subsets = [tuple(range(15)), tuple(range(10, 25)), tuple(range(28, 60))]
    test = fit_to(table, "A + site", 2).test("parallel", of="A", method=method)
    refits = [
        fit_to(table.drop(list(s)), "A + site", 2).test("parallel", of="A", method=method)
        for s in subsets
    ]
    assert_allclose(test.influence(subsets), [[t.statistic, t.pvalue] for t in refits], rtol=1e-8)
    with pytest.warns(gcm.GcmWarning, match="NaN"):
        lost = fit_to(table, "A + site", 2).test("parallel", of="site").influence(subsets[:1])
    assert lost.isna().all(axis=None)
