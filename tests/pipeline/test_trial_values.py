"""Cells whose meaning is easy to get wrong: codes, labels, units, dates and repeated visits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from fucbcore import InvalidInput
from tests.pipeline.test_trial_files import FRAME, read

EVERY_TENTH = np.arange(60) % 10 == 0


def as_csv(**columns):
    return FRAME.assign(**columns).to_csv(index=False)


def as_stata(labels, **columns):
    frame = FRAME.assign(**columns)
    return lambda path: pyreadstat.write_dta(frame, path, variable_value_labels=labels)


def covariate(data, name):
    return next(one for one in data.covariates if one.name == name)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (as_csv(earnings=FRAME.age.mask(EVERY_TENTH, 999)), 999),
        (as_csv(age=FRAME.age.mask(EVERY_TENTH, -99)), -99),
        (as_csv(earnings=np.where(EVERY_TENTH, 9, FRAME.age % 2)), 9),
        (as_stata({"earnings": {5: "Refused"}}, earnings=FRAME.age.mask(EVERY_TENTH, 5)), 5),
    ],
    ids=["999", "in a covariate", "9 among 0 and 1", "labelled"],
)
def test_a_missing_value_code_is_never_averaged_in_silently(tmp_path, content, code):
    with pytest.raises(InvalidInput, match=rf"{code} in 6 rows.*scenario.missing=\[{code}\]"):
        read(tmp_path, content)
    assert len(read(tmp_path, content, missing=[code]).arm) == 54
    assert len(read(tmp_path, content, keep=[code]).arm) == 60


@pytest.mark.parametrize(
    ("others", "is_doubted"),
    [(FRAME.earnings.abs(), True), (FRAME.age % 2, True), (FRAME.age % 5 - 2, False)],
    ids=["amounts", "0 and 1", "-2 to 2"],
)
def test_a_value_that_may_be_a_code_gets_a_warning(tmp_path, others, is_doubted):
    account = " ".join(read(tmp_path, as_csv(earnings=others.mask(EVERY_TENTH, -1))).account)
    assert ("Warning: the column 'earnings' has -1 in" in account) == is_doubted


def test_a_code_can_be_missing_in_one_column_alone(tmp_path):
    content = as_csv(age=FRAME.age.mask(EVERY_TENTH, 99), earnings=np.arange(60) + 60)
    assert 99 in read(tmp_path, content, missing=["age:99"]).outcome
    assert "lists 'agee:99'" in " ".join(read(tmp_path, as_csv(), missing=["agee:99"]).account)


@pytest.mark.parametrize("yes", [FRAME.age > 40, FRAME.age < 25], ids=["common", "rare"])
def test_a_yes_or_no_outcome_is_read_by_its_meaning(tmp_path, yes):
    labelled = as_stata({"earnings": {1: "Yes", 2: "No"}}, earnings=2 - yes)
    for content in (labelled, as_csv(earnings=np.where(yes, "yes", "NO"))):
        assert read(tmp_path, content).outcome.tolist() == yes.tolist()
    with pytest.raises(InvalidInput, match=r"just the values 1, 2. Set scenario.success"):
        read(tmp_path, as_csv(earnings=2 - yes))
    assert read(tmp_path, as_csv(earnings=2 - yes), success=1).outcome.tolist() == yes.tolist()


def test_statas_extended_missing_values_are_no_arm(tmp_path):
    data = read(tmp_path, as_csv(group=FRAME.group.mask(EVERY_TENTH, ".a")))
    assert len(data.labels) == 2 and "6 with no group" in " ".join(data.account)


def test_a_region_called_na_can_be_kept(tmp_path):
    content = as_csv(site=FRAME.site.replace("north", "NA"))
    assert "scenario.keep=[NA]" in " ".join(read(tmp_path, content).account)
    assert covariate(read(tmp_path, content, keep=["NA"]), "site").values == ["NA", "Zürich"]


def test_numbers_that_may_be_codes_point_to_the_key(tmp_path):
    content = as_csv(site=101 + np.arange(60) % 20)
    assert "Warning: covariate site: continuous" in " ".join(read(tmp_path, content).account)
    assert len(read(tmp_path, content, categorical=["site"]).covariates[-1].values) == 20


def test_labels_keep_their_codes_order_and_a_top_code_stays_a_number(tmp_path):
    grades = {k: f"Grade {k}" for k in range(1, 13)}
    labels = {"site": grades | {12: "Grade 11"}, "age": {65: "65 or older"}}
    data = read(tmp_path, as_stata(labels, site=np.arange(60) % 12 + 1, age=FRAME.age.clip(0, 65)))
    assert covariate(data, "site").values[8:] == [
        "Grade 9", "Grade 10", "Grade 11 (11)", "Grade 11 (12)"
    ]  # fmt: skip
    assert covariate(data, "age").values[-1] == 65


def test_rs_classes_keep_their_meaning(tmp_path):
    content = Path(__file__).with_name("r_classes.rds").read_bytes()
    with pytest.raises(InvalidInput, match="5 in 3 rows, labelled 'Refused'"):
        read(tmp_path, content, outcome="refused", covariates=[])
    data = read(tmp_path, content, outcome="declared", covariates=["day", "dose"])
    assert data.labels == ["b", "a"] and data.outcome.tolist() == [1, 0, 0] * 3
    assert covariate(data, "dose").values == ["2", "10"]
    assert "dates from 2021-01-01 to 2021-01-11" in " ".join(data.account)
    assert read(tmp_path, content, outcome="long", covariates=[]).outcome.tolist() == [
        *range(1, 13)
    ]


@pytest.mark.parametrize("form", ["${:,}", "{} €", "{}%"])
def test_a_few_amounts_are_numbers_and_not_categories(tmp_path, form):
    amounts = 500 * (np.arange(60) % 7)
    site = covariate(read(tmp_path, as_csv(site=list(map(form.format, amounts)))), "site")
    assert not site.is_categorical and site.values.tolist() == sorted(set(amounts))


DAYS = pd.Series(pd.date_range("2021-01-05", periods=60, freq="5D"))


@pytest.mark.parametrize(
    "content",
    [
        *(as_csv(site=DAYS.dt.strftime(form)) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y")),
        as_stata({}, site=DAYS.dt.date),
        lambda path: FRAME.assign(site=DAYS).to_excel(path, engine="openpyxl"),
    ],
    ids=["ISO", "British", "American", "Stata", "Excel"],
)
def test_dates_are_a_continuous_covariate(tmp_path, content):
    data = read(tmp_path, content, "trial.xlsx")
    assert "continuous, dates from 2021-01-05 to 2021-10-27" in " ".join(data.account)
    assert np.diff(covariate(data, "site").values).tolist() == [5] * 59


def test_a_filter_on_a_date_takes_in_the_whole_day(tmp_path):
    content = as_csv(day=DAYS + pd.Timedelta(hours=9))
    assert len(read(tmp_path, content, where="day <= 2021-02-19").arm) == 10


def test_dates_that_can_be_read_two_ways_need_their_format(tmp_path):
    content = as_csv(site=[f"{k % 12 + 1}/{k % 5 + 1}/2021" for k in range(60)])
    with pytest.raises(InvalidInput, match="two ways"):
        read(tmp_path, content)
    assert "to 2021-05-12" in " ".join(read(tmp_path, content, date_format="%d/%m/%Y").account)


def test_repeated_visits_are_noticed_and_can_be_filtered(tmp_path):
    visits = [FRAME.assign(id=range(60), visit=name) for name in ("baseline", "month 6")]
    content = pd.concat([visits[0].assign(earnings=FRAME.age), visits[1]]).to_csv(index=False)
    with pytest.raises(InvalidInput, match=r"120 rows .* 60 subjects.*visit == month 6"):
        read(tmp_path, content)
    data = read(tmp_path, content, where="visit == month 6")
    assert data.outcome.tolist() == FRAME.earnings.tolist()


@pytest.mark.parametrize(
    "where",
    [
        "age >= 30",
        "age < 50 and site == 'north'",
        "site != 'north' & earnings > 1e4",
        "age not in (25, 31, 33) and site in ('north', 'Zürich')",
    ],
)
def test_a_filter_keeps_the_rows_that_pandas_does(tmp_path, where):
    data = read(tmp_path, as_csv(age=20 + np.arange(60)), where=where)
    expected = FRAME.assign(age=20 + np.arange(60)).query(where)
    assert data.outcome.tolist() == expected.earnings.tolist()


@pytest.mark.parametrize(
    ("where", "said"),
    [
        ("age > 30 or age < 20", "joined by `and`"),
        ("__import__('os').getcwd()", "conditions such as"),
        ("site == nort", "'nort' is not among"),
        ("site > 3", "only numbers or dates"),
        ("age > 300", "none meets it"),
        ("agee > 3", "Did you mean age"),
    ],
)
def test_a_senseless_filter_is_refused(tmp_path, where, said):
    with pytest.raises(InvalidInput, match=said):
        read(tmp_path, as_csv(), where=where)
