"""What a column is: dates, visits, and labels that may be mistyped."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import gcmlib as gcm
from tests.reference import AGES

SITKA = gcm.load("sitka")
DATES = pd.Timestamp("1988-01-03") + pd.to_timedelta(SITKA["day"], unit="D")
VISITS = ["May", "June", "July", "August", "September"]


def spruce(times, degree=2):
    table = SITKA.assign(day=times).sample(frac=1, random_state=0)
    return gcm.GrowthCurve.from_long(
        table, "log_size", "day", "tree", degree=degree, between="treat"
    )


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.dt.date,
        DATES.astype("category"),
        DATES.dt.to_period("D"),
        DATES.dt.tz_localize("Europe/London"),
        *(
            DATES.dt.strftime(form)
            for form in [
                *["%Y-%m-%d", "%Y/%m/%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT09:30:00Z"],
                *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y 9:30 AM"],
                *["%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y"],
            ]
        ),
    ],
)
def test_dates_count_in_days_from_the_first(dates):
    fit = spruce(dates)
    assert_frame_equal(fit.coef, spruce(SITKA["day"] - 152).coef)
    assert "Time is in days since 1988-06-03" in str(fit)
    assert gcm.plots.profile_plot(fit).get_xlabel().startswith("day (days since 1988-06-03")


def test_durations_count_in_days():
    fit = spruce(pd.to_timedelta(24 * SITKA["day"], unit="h"))
    assert_frame_equal(fit.coef, spruce(SITKA["day"]).coef)


def test_a_wide_table_takes_dates():
    dates = dict(zip(AGES, ["2001-01-01", "2001-01-08", "2001-01-22", "2001-02-01"], strict=True))
    assert gcm.GrowthCurve.from_wide(gcm.load("dental"), dates).times.tolist() == [0, 7, 21, 31]


def test_ordered_visits_are_equally_spaced():
    numbers = SITKA["day"].rank(method="dense").astype(int) - 1
    fit = spruce(pd.Categorical.from_codes(numbers, VISITS, ordered=True))
    assert_frame_equal(fit.coef, spruce(numbers).coef)
    assert list(fit.cov) == VISITS and "equally spaced: 'May' = 0, 'June' = 1" in str(fit)


def test_ordered_numbers_keep_their_spacing():
    assert spruce(pd.Categorical(SITKA["day"], ordered=True)).times.iloc[-1] == 258


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ([f"0{k}/06/1988" for k in range(1, 6)], "either way round.*June 1988 or 06"),
        ([f"22-03-{k}" for k in range(13, 18)], "either way round"),
        (["1988-06-01", "1988-06-31", "1988-07-01", "1988-08-01", "1988-09-01"], "'1988-06-31'"),
        (["1988-06-01", "later", "1988-07-01", "1988-08-01", "1988-09-01"], "'later' cannot"),
        (["13/06/1988", "06/14/1988", "15/07/1988", "16/07/1988", "17/07/1988"], "'06/14/1988'"),
        ([f"24-0{k}-15" for k in range(1, 6)], "either way round"),
        ([f"15/01/{year}" for year in range(60, 81, 5)], "centuries"),
        (VISITS, "names.*ordered=True"),
        (["1", "2", "3", "4", "end"], "must be numeric.*'end'"),
    ],
)
def test_times_that_are_unclear_are_explained(written, message):
    with pytest.raises(gcm.GcmError, match=message):
        spruce(SITKA["day"].map(dict(zip(SITKA["day"].unique(), written, strict=True))))


def test_in_a_formula_datetimes_count_in_days():
    table = SITKA.assign(date=DATES, start=DATES - pd.to_timedelta(SITKA["tree"], unit="D"))
    lm = gcm.LinearModel.from_formula("log_size ~ date", table)
    assert_allclose(lm.coef, gcm.LinearModel.from_formula("log_size ~ I(day - 152)", table).coef)
    assert "'date' is in days since 1988-06-03" in str(lm)
    gap = gcm.LinearModel.from_formula("I(date - start) ~ tree", table)
    assert_allclose(gap.coef, [0, 1], atol=1e-9)
    assert gcm.LinearModel.from_formula("log_size ~ C(date)", table).rank == 5


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%Y-%m-%d %H:%M:%S", "%d %b %Y"])
def test_in_a_formula_date_text_stays_groups(form):
    table = SITKA.assign(date=DATES.dt.strftime(form))
    with pytest.warns(gcm.GcmWarning, match="dates as text.*5 groups"):
        assert gcm.LinearModel.from_formula("log_size ~ date", table).rank == 5
    assert gcm.LinearModel.from_formula("log_size ~ C(date)", table).rank == 5


def with_labels(first, second):
    table = gcm.load("pulse").assign(g=np.resize([first, second, "other"], 232))
    return gcm.LinearModel.from_formula("active ~ g", table.astype({"g": "category"}))


@pytest.mark.parametrize(
    "pair",
    [
        ("girl", "girl."),
        ("girl", "'girl'"),
        ("girl", "ｇｉｒｌ"),
        ("girl", "girl\u200b"),
        ("non-smoker", "non smoker"),
        ("arm 1", "arm_1"),
        ("arm 1", "arm１"),
        ("1 - 2", "1-2"),
        ("é", "e\u0301"),
    ],
)
def test_labels_that_look_alike_warn(pair):
    with pytest.warns(gcm.GcmWarning, match="treated as different"):
        assert with_labels(*pair).rank == 3


@pytest.mark.parametrize(
    "pair",
    [
        ("1.5", "15"),
        ("-1", "1"),
        (".5", "5"),
        ("A+", "A-"),
        ("<5", ">5"),
        ("1-11", "11-1"),
        ("?", "-"),
    ],
)
def test_marks_that_carry_meaning_do_not_warn(pair):
    assert with_labels(*pair).rank == 3


def test_one_mistyped_girl_gets_both_warnings(dental):
    dental.loc[3, "sex"] = "girl."
    with pytest.warns(gcm.GcmWarning) as caught:
        gcm.GrowthCurve.from_wide(dental, AGES, between="sex")
    alike, alone = (str(warning.message) for warning in caught)
    assert "('girl', 'girl.')" in alike and "only one subject: 'girl.' (subject 3)" in alone


def test_a_lone_label_in_a_linear_model_is_pointed_out(dental):
    dental.loc[3, "sex"] = "gril"
    with pytest.warns(gcm.GcmWarning, match=r"only one case: 'gril' \(case 3\)"):
        gcm.LinearModel.from_formula("age14 ~ sex", dental)


def test_flags_are_groups_and_cannot_be_added():
    pulse = gcm.load("pulse").astype({"smoke": bool, "sex": bool})
    assert "smoke[T.True]" in gcm.LinearModel.from_formula("active ~ smoke", pulse).coef
    with pytest.raises(gcm.GcmError, match="Cannot build"):
        gcm.LinearModel.from_formula("active ~ I(smoke + sex)", pulse)


def test_text_mapped_to_scores_is_a_covariate(dental):
    lm = gcm.LinearModel.from_formula("age8 ~ I(sex.map({'boy': 0, 'girl': 10}))", dental)
    gap = gcm.LinearModel.from_formula("age8 ~ sex", dental).coef.iloc[1]
    assert lm.coef.iloc[1] == pytest.approx(gap / 10)


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m"])
def test_dates_run_together_warn(form):
    with pytest.warns(gcm.GcmWarning, match="run together"):
        spruce((DATES + 3 * (DATES - DATES.min())).dt.strftime(form).astype(int))


def test_days_count_from_the_first_date_with_a_value():
    table = SITKA.assign(day=DATES, log_size=SITKA["log_size"].mask(SITKA["day"] == 152))
    with pytest.warns(gcm.GcmWarning, match="No subject has a value at day = 1988-06-03"):
        assert gcm.GrowthCurve.from_long(table, "log_size", "day", "tree").times.iloc[0] == 0
