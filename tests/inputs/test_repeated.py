import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import gcmlib as gcm
from tests.reference import AGES


@pytest.fixture
def long(dental):
    table = dental.rename(columns=AGES).reset_index()
    return table.melt(["child", "sex"], var_name="age", value_name="mm")


def from_long(table, between="0 + sex", **options):
    return gcm.GrowthCurve.from_long(table, "mm", "age", "child", between=between, **options)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda t: t.sample(frac=1, random_state=0),
        lambda t: t.convert_dtypes(),
        lambda t: t.astype(object),
        lambda t: t.set_index("child"),
        lambda t: t.set_axis([0] * len(t)),
        lambda t: t.assign(sex=pd.Categorical(t["sex"], ["boy", "other", "girl"])),
        lambda t: t.assign(child=pd.Categorical(t["child"], range(40))),
        lambda t: t.assign(sex=t["sex"].where(t["age"] == 8), note=None),
    ],
)
def test_long_tables_agree_with_the_wide_one(long, fit, disguise):
    other = from_long(disguise(long))
    assert_frame_equal(other.influence(), fit.influence())
    assert_frame_equal(other.coef, fit.coef)


@pytest.mark.parametrize(
    ("name", "between"),
    [("séx of child", "séx of child"), ("a b", "0 + C(`a b`)"), ("scale", "scale"), ("C", "C")],
)
def test_awkward_names(long, fit, name, between):
    other = from_long(long.rename(columns={"sex": name}), between)
    assert_frame_equal(other.influence(), fit.influence())


def test_a_label_is_never_evaluated(long, fit):
    long["sex"] = long["sex"].replace({"boy": "{1/0}", "girl": "`) + exit()"})
    assert from_long(long).test("same", of="sex").pvalue == pytest.approx(fit.test("same").pvalue)


def test_a_subject_with_an_absent_row_is_named_and_dropped(long, dental):
    gappy = long[(long["child"] != 7) | (long["age"] != 12)]
    with pytest.warns(gcm.GcmWarning, match=r"Dropped 1 of 27.*in 12\): 7") as caught:
        fit = from_long(gappy)
    assert caught[0].filename == __file__
    rest = gcm.GrowthCurve.from_wide(dental.drop(7), AGES, between="0 + sex")
    assert_frame_equal(fit.influence(), rest.influence())
    with pytest.raises(gcm.GcmError, match="missing values.*7"):
        from_long(gappy, missing="raise")


def test_a_row_without_a_subject_is_reported(long):
    stray = pd.DataFrame({"child": [np.nan], "sex": "boy", "age": 8, "mm": 20.0}, index=[500])
    with pytest.warns(gcm.GcmWarning, match="rows with missing values.*500"):
        assert len(from_long(pd.concat([long, stray])).cases) == 27


def test_a_group_that_is_dropped_whole_leaves_the_design(dental):
    dental.loc[1, ["sex", "age8"]] = ["unknown", np.nan]
    with pytest.warns(gcm.GcmWarning, match="Dropped 1"):
        assert gcm.GrowthCurve.from_wide(dental, AGES, between="0 + sex").coef.shape == (2, 2)


def with_cell(table, column, value):
    table = table.astype({column: object})
    table.loc[30, column] = value
    return table


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: pd.concat([t, t.iloc[[30]]]), r"duplicate rows: \(4, 10\)"),
        (lambda t: with_cell(t, "sex", "boy"), "'sex' changes within subject 4"),
        (lambda t: with_cell(t, "age", 10.5), "needs common times.*only for subject 4\\."),
        (lambda t: t.assign(age=t["age"] + t["child"] / 100), "needs common times"),
        (lambda t: with_cell(t, "mm", "ill"), "'mm' must be numeric, but row 30 has 'ill'"),
        (lambda t: t.assign(age="year " + t["age"].astype(str)), "names.*ordered=True"),
        (lambda t: t.drop(columns="sex"), "no column 'sex'"),
        (lambda t: t.iloc[:0], "empty"),
    ],
)
def test_bad_long_tables_are_explained(long, spoil, message):
    with pytest.raises(gcm.GcmError, match=message):
        from_long(spoil(long))


@pytest.mark.parametrize("spelling", ["Boy", "boy "])
def test_lookalike_groups_warn(dental, spelling):
    dental.loc[[12, 13], "sex"] = spelling
    with pytest.warns(gcm.GcmWarning, match="differ only by case or spaces"):
        gcm.GrowthCurve.from_wide(dental, AGES, between="sex")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 4}, "needs 5 different times"),
        ({"degree": 1.5}, "whole number"),
        ({"between": "age8 ~ sex"}, "only the right side"),
        ({"between": "sex +"}, "Cannot read the formula"),
        ({"between": "0"}, "no terms"),
        ({"times": list(AGES)}, "must map"),
        ({"times": {"age9": 9}}, "no column 'age9'"),
        ({"missing": "ignore"}, "'drop', 'raise'"),
    ],
)
def test_bad_arguments_are_explained(dental, options, message):
    with pytest.raises(gcm.GcmError, match=message):
        gcm.GrowthCurve.from_wide(dental, **{"times": AGES} | options)


def test_duplicate_labels_are_refused(dental):
    with pytest.raises(gcm.GcmError, match="repeated: 1"):
        gcm.GrowthCurve.from_wide(dental.rename(index={2: 1}), AGES)


def test_a_negation_inside_a_term_is_not_a_response(dental, fit):
    negated = gcm.GrowthCurve.from_wide(dental, AGES, between="1 + I(~(sex == 'girl'))")
    assert_frame_equal(negated.influence(), fit.influence())


def outcome(table, **options):
    """All that a user would see: the warnings, and then the result or the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = from_long(table, **options).influence().to_dict()
        except gcm.GcmError as error:
            result = str(error)
    return [str(warning.message) for warning in caught], result


@given(
    st.integers(0, 1000), st.sampled_from([0.1, 0.5, 0.7, 0.95]), st.sampled_from(["drop", "raise"])
)
def test_absent_rows_and_blank_cells_are_the_same(seed, share, missing):
    table = gcm.load("dental").rename(columns=AGES).reset_index()
    table = table.melt(["child", "sex"], var_name="age", value_name="mm")
    last_seen = np.where(np.random.default_rng(seed).random(28) < share, 12, 14)
    gone = (table["age"] > last_seen[table["child"]]) & (table["child"] > 1)
    blank = table.assign(mm=table["mm"].mask(gone))
    assert outcome(table[~gone], missing=missing) == outcome(blank, missing=missing)


def test_heavy_dropout_keeps_the_finishers_and_says_so(long, dental):
    with pytest.warns(gcm.GcmWarning, match="Dropped 18 of 27.*Only 9 have age = 14"):
        fit = from_long(long[(long["child"] % 3 == 0) | (long["age"] < 14)])
    finishers = gcm.GrowthCurve.from_wide(dental.loc[3::3], AGES, between="0 + sex")
    assert_frame_equal(fit.coef, finishers.coef)


def test_a_time_that_is_blank_for_everyone_is_left_out(long):
    with pytest.warns(gcm.GcmWarning, match="No subject has a value at age = 14"):
        blank = from_long(long.assign(mm=long["mm"].mask(long["age"] == 14)))
    assert_frame_equal(blank.coef, from_long(long[long["age"] < 14]).coef)


@pytest.mark.parametrize("indexed", [[], ["sex"], ["number", "sex"]])
def test_subjects_numbered_within_groups(long, fit, indexed):
    long["number"] = long["child"] - 11 * (long["sex"] == "boy")
    with pytest.raises(gcm.GcmError, match=r"duplicate rows.*subject=\["):
        gcm.GrowthCurve.from_long(long, "mm", "age", "number", between="sex")
    table = long.sample(frac=1, random_state=0)
    table = table.set_index(indexed) if indexed else table
    both = gcm.GrowthCurve.from_long(table, "mm", "age", ["sex", "number"], between="sex")
    assert both.cases.names == ["sex", "number"] and both.cases.is_monotonic_increasing
    assert both.influence().loc[("boy", 9)].tolist() == pytest.approx(fit.influence().loc[20])
    assert both.most_influential(top=1).index[0] == (("boy", 9), ("boy", 13))
    assert [
        text.get_text()
        for text in gcm.plots.index_plot(both.influence()["kl_joint"], label=1).texts
    ] == ["boy, 9"]
