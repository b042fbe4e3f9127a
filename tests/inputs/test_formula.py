"""A name is data, and a formula's matrix is formulaic's."""

import keyword

import formulaic
import numpy as np
import pytest
from formulaic.transforms import TRANSFORMS
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gcmlib as gcm
from tests.reference import AGES

PULSE = gcm.load("pulse").assign(
    g=lambda t: np.array(["low", "mid", "high"])[t["exercise"] - 1],
    h=lambda t: np.where(t["sex"] == 1, "f", "m"),
)
RESERVED = [*TRANSFORMS, "Intercept", "intercept", "time", "offset", "column_0_", "__other__"]
AWKWARD = ["week 1", "a:b", "a~b", "a|b", "x`y", "it's", 'say "x"', "µg", "ﬁ", "\\", "(", "0", "."]
names = st.sampled_from(RESERVED + AWKWARD + keyword.kwlist) | st.text(min_size=1, max_size=6)


def fitted(formula, table=PULSE):
    return gcm.LinearModel.from_formula(formula, table).fitted


@pytest.mark.parametrize(
    "terms",
    [
        *["g * h * wgt", "g:h", "0 + g:h", "g / h", "h %in% g", "0 + g + g:wgt", "2:wgt"],
        *["(g + h + wgt)**2", "C(g, Sum) * h", "C(g, contr.poly):wgt", "0 + C(g, contr.helmert)"],
        *[
            "C(g, Treatment('mid'))",
            "C(g, levels=['mid', 'low', 'high'])",
            "C(g, [[1], [0], [-1]])",
        ],
        *[
            "poly(wgt, 2) * h",
            "bs(wgt, df=5, include_intercept=True)",
            "center(wgt)",
            "{wgt * 1e-3}",
        ],
        *["I(wgt > 150)", "C(wgt > 150)", "I(wgt - wgt.mean())", "I(g == 'low')", "Q('wgt')"],
    ],
)
def test_the_design_is_formulaics(terms):
    theirs = gcm.LinearModel(PULSE["active"], formulaic.model_matrix(terms, PULSE, context={}))
    ours = gcm.LinearModel.from_formula(f"active ~ {terms}", PULSE)
    assert list(ours.coef.index) == list(theirs.coef.index)
    assert_allclose(ours.coef, theirs.coef, rtol=1e-9)


@given(st.lists(names, min_size=4, max_size=4, unique=True), st.booleans())
@example(["Treatment", "np", "C", "I"], True)
@example(["week 12", "week 1", "Intercept", "µg"], True)
def test_any_names_of_columns_give_the_same_fit(chosen, ticked):
    formula = "I({} - {}) ~ C({}, Sum) * np.log({})"
    plain = ["active", "rest", "g", "wgt"]
    table = PULSE[plain].set_axis(chosen, axis=1)
    quoted = [f"`{name}`" if ticked and "`" not in name else f"Q({name!r})" for name in chosen]
    lm = gcm.LinearModel.from_formula(formula.format(*quoted), table)
    expected = gcm.LinearModel.from_formula(formula.format(*plain), PULSE)
    assert_allclose(lm.influence(of=chosen[2]), expected.influence(of="g"), rtol=1e-8)


@pytest.mark.parametrize("name", [*RESERVED, "class", "lambda", "µg", "Sepal.Length"])
def test_a_bare_name_never_collides(name):
    assert_allclose(
        fitted(f"active ~ C({name}, Sum) + np.log(wgt)", PULSE.rename(columns={"g": name})),
        fitted("active ~ g + np.log(wgt)"),
    )
    assert_allclose(
        fitted(
            f"active ~ {name} + I(np.log({name})) + C(g, Treatment('mid'))",
            PULSE.rename(columns={"wgt": name}),
        ),
        fitted("active ~ wgt + np.log(wgt) + g"),
    )


@pytest.mark.filterwarnings("ignore:.*treated as different")
@given(st.lists(names, min_size=3, max_size=3, unique=True))
@example(["__other__", "a)", "`"])
def test_any_names_of_levels_give_the_same_fit(levels):
    table = PULSE.assign(g=PULSE["g"].map(dict(zip(["low", "mid", "high"], levels, strict=True))))
    lm = gcm.LinearModel.from_formula(f"active ~ C(g, Treatment({levels[1]!r})) * h", table)
    expected = gcm.LinearModel.from_formula("active ~ g * h", PULSE)
    assert_allclose(lm.influence(of="g"), expected.influence(of="g"), rtol=1e-8)


@given(st.lists(names.filter(lambda name: name != "1"), min_size=4, max_size=4, unique=True))
def test_any_names_in_a_long_table_give_the_same_answer(chosen):
    sitka = gcm.load("sitka")[["log_size", "day", "tree", "treat"]]
    expected = gcm.GrowthCurve.from_long(sitka, *sitka.columns[:3], between="treat").test("same")
    fit = gcm.GrowthCurve.from_long(sitka.set_axis(chosen, axis=1), *chosen[:3], between=chosen[3])
    assert fit.test("same", of=chosen[3]).pvalue == pytest.approx(expected.pvalue)


def test_a_header_is_never_run(dental, capsys):
    name = "x` + I(print('ran') or x) + `x"
    table = dental.assign(x=np.arange(27)).rename(columns={"sex": name})
    fit = gcm.GrowthCurve.from_wide(table, AGES, between=name)
    assert fit.coef.shape == (2, 2) and fit.test("same", of=name).pvalue < 0.01
    assert not capsys.readouterr().out


def test_columns_with_the_same_label_are_told_apart():
    table = PULSE.assign(Intercept=PULSE["hgt"], **{"wgt:rest": PULSE["smoke"]})
    lm = gcm.LinearModel.from_formula("active ~ Intercept + wgt:rest + `wgt:rest`", table)
    assert list(lm.coef.index) == ["Intercept", "`Intercept`", "`wgt:rest`", "`wgt`:`rest`"]
    assert_allclose(lm.fitted, fitted("active ~ hgt + wgt:rest + smoke"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("active ~ wgt:offset(rest)", "term of its own"),
        ("active ~ wgt - offset(rest)", r"offset\(-z\)"),
        ("active ~ wgt + offset(g)", "single column of numbers"),
        ("active ~ np.log(g)", r"Cannot build the term 'np.log\(g\)'"),
        ("active ~ I(wgt[:5])", "Cannot build"),
        ("active ~ C(g, Treatment('none'))", "Cannot build"),
        ("active ~ Q(2020)", "quotation marks"),
        ("active ~ `wgt", "Cannot read"),
        ("active ~ I(wgt +)", "Cannot read"),
        ("active ~ wgt ~ rest", "single column"),
        ("~ wgt", "form 'y ~ terms'"),
        ("1 ~ wgt", "single column"),
        ("", "form 'y ~ terms'"),
    ],
)
def test_bad_formulas_are_explained(formula, message):
    with pytest.raises(gcm.GcmError, match=message):
        fitted(formula)
