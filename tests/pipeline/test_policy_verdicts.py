"""What a sweep reports of policies other than F-UCB: limits, standings and the floor."""

import re
import shlex

import polars as pl
import pytest

from dashboards.text import league
from dashboards.text.findings import _league_findings, findings
from dashboards.text.terminal import summary_text
from fucbcore.theory import forecast, verdicts
from pipeline.config.hydra.grid import Composed
from pipeline.config.stored import with_its_own_engine
from tests.commands import QUICK, ROOT, grid, tables, write_documented_plugin

MEAN = "functional=mean family=bernoulli"
LONG = "'horizons=[1e6,3e6,1e7]'"


def row_of(found, policy):
    return found.exponents.filter(policy=policy).row(0, named=True)


@pytest.mark.slow
def test_a_sweep_of_policies_has_limits_that_are_stored_and_tested(folder, monkeypatch):
    command = f"{MEAN} {LONG} policy=fucb,famoss,elimination,band_ucb"
    found = tables(command)
    fucb, famoss, elimination, band = (
        row_of(found, name) for name in ("fucb", "famoss", "elimination", "band_ucb")
    )
    assert [row["prediction_method"] for row in (fucb, famoss, band)] == [
        "closed form",
        "leaps",
        None,
    ]
    assert (famoss["verdict"], elimination["verdict"]) == (verdicts.ABOVE, verdicts.AGREES)
    assert "starve their best arm set the limit" in famoss["notes"]
    assert "may be skewed" not in famoss["notes"]  # since starved bins are weighted in
    assert famoss["prediction_ratio_low"] < 1.03 and famoss["prediction_ratio_high"] > 0.97
    assert band["exponent_limit"] is None and "reads the outcomes" in band["notes"]
    curve = found.curves.filter(policy="famoss")
    assert (curve["starved_regret"] / curve["predicted_regret"]).is_between(0.1, 0.6).all()

    with_limits, without = summary_text(found).split("These cells have no limit")
    assert "band_ucb" not in with_limits
    assert f"[{band['exponent_low']:.3f}, {band['exponent_high']:.3f}]" in without
    assert "The lead of policy=famoss need not last" in findings(found)[0]

    monkeypatch.setattr(forecast, "leap_case", None)
    assert tables(command).exponents.equals(found.exponents)


@pytest.mark.slow
def test_starved_regret_is_shown_beside_replications_that_are_not_weighted(folder):
    row = row_of(tables(f"{MEAN} {LONG} policy=famoss engine.weighting=false"), "famoss")
    assert re.search(r"leaps put [23]\d% of the last horizon's regret in bins", row["notes"])
    assert row["verdict"] != verdicts.DEPARTS


@pytest.mark.slow
def test_the_documented_index_agrees_with_the_lower_rate_also_with_three_arms(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    write_documented_plugin(folder)
    page = (ROOT / "docs/guides/extending.md").read_text()
    arguments = shlex.split(re.search(r"^fucb sweep -m (-cd my_conf .*bernstein.*)", page, re.M)[1])
    found = tables(f"{shlex.join(arguments)} arms=3")
    row = row_of(found, "bernstein")
    assert row["verdict"] == verdicts.AGREES and row["lower_rate"] is None
    assert "against the lower rate for two arms, 0.500" in row["notes"]


def contest(*rows):
    """Comparisons from rows of problem, contender, n, ratio and the limit's difference."""
    names = ["baseline_cell", "contender", "n", "regret_mean", "limit_difference"]
    return pl.DataFrame(rows, names, orient="row").with_columns(
        baseline=pl.lit("old"),
        baseline_regret=1.0,
        difference_low=pl.col("regret_mean") - 1.01,
        difference_high=pl.col("regret_mean") - 0.99,
        limit_difference_low=pl.col("limit_difference") - 0.02,
        limit_difference_high=pl.col("limit_difference") + 0.02,
    )


def test_standings_are_at_each_problems_longest_common_horizon_and_by_the_limits():
    comparisons = contest(
        *(("a", "old", n, 1.0, 0.0) for n in (10, 100, 1000)),
        *(("a", "new", n, ratio, 0.1) for n, ratio in ((10, 9.0), (100, 0.5), (1000, 0.01))),
        *(("a", "slow", n, ratio, None) for n, ratio in ((10, 0.1), (100, 3.0))),
        ("b", "old", 50, 1.0, 0.0),
        ("b", "new", 50, 0.125, 0.02),
    )
    standings = league.standings(comparisons)
    assert standings["contender"].to_list() == ["new", "old", "slow"]
    columns = "ratio", "cases", "limit", "limits", "slower", "faster"
    assert standings[columns].row(0) == pytest.approx((0.25, 2, 0.06, 2, 0, 1))
    assert [row[-3:] for row in league.standings_table(comparisons).rows] == [
        ["+0.060", "0 of 2", "1 of 2"],
        ["-"] * 3,
        ["-"] * 3,
    ]
    (sentences,) = _league_findings(comparisons)
    assert "4 times lower" in sentences and "faster than the baseline's in 1 of 2" in sentences


@pytest.mark.parametrize(
    ("ratio", "difference", "said"),
    [
        (2.0, -0.1, "may yet catch up"),
        (0.5, 0.1, "need not last"),
        *((ratio, difference, None) for ratio in (0.5, 2.0) for difference in (-0.02, 0.02, None)),
        (0.5, -0.1, None),
        (2.0, 0.1, None),
    ],
)
def test_a_reversal_is_foretold_only_if_the_limits_surely_show_one(ratio, difference, said):
    (text,) = _league_findings(
        contest(("a", "old", 9, 1.0, 0.0), ("a", "new", 9, ratio, difference))
    )
    assert re.findall("may yet catch up|need not last", text) == ([said] if said else [])


def test_the_floor_is_in_the_curves_wherever_the_lower_bound_is(folder):
    curves = tables(f"{QUICK} arms=2,3 policy=fucb,uniform").curves
    assert (curves["regret_floor"].is_null() == curves["lower_bound"].is_null()).all()
    assert (curves["regret_floor"] / curves["lower_bound"]).min() > 1e5


@pytest.mark.slow
def test_a_sweep_from_before_the_weighting_is_repeated_without_it(folder):
    (famoss, fucb), _ = grid(f"{MEAN} policy=famoss,fucb horizons=[1e7]")
    for cell, weighting in ((famoss, False), (fucb, None)):
        older = {key: value for key, value in cell.config["engine"].items() if key != "weighting"}
        repeated = with_its_own_engine(Composed({**cell.config, "engine": older}, []))
        assert repeated.config["engine"].get("weighting") is weighting
