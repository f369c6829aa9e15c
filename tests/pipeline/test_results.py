"""What a sweep's tables say."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from dashboards.text import league
from dashboards.text.terminal import summary_text
from fucbcore import Allocator, partitions, policies
from fucbcore.functionals import Mean
from fucbcore.theory import verdicts
from fucbcore.theory.exponents import fit_exponent, fitted_horizons
from tests.commands import QUICK, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")
SHARED = {
    "cell",
    "functional",
    "family",
    "scenario",
    "partition",
    "policy",
    "d",
    "gamma",
    "alpha",
    "arms",
    "policy.beta",
}


def test_tables_have_their_columns_and_agree_with_each_other():
    found = tables(f"{QUICK} d=1,2")
    own = {
        "replications": "n replication regret suboptimal bins bins_simulated steps seconds",
        "curves": "n regret_mean regret_se suboptimal_mean suboptimal_se uniform_regret "
        "upper_bound lower_bound",
        "exponents": "exponent exponent_low exponent_high exponent_adjusted upper_rate lower_rate "
        "suboptimal_exponent suboptimal_upper_rate fitted_horizons verdict",
    }
    for (name, columns), rows in zip(own.items(), (24, 6, 2), strict=True):
        assert SHARED | set(columns.split()) <= set(found.tables[name].columns)
        assert found.tables[name].height == rows
    for loss in ("regret", "suboptimal"):
        sample = found.replications.filter(d=2, n=1000)[loss]
        summary = found.curves.filter(d=2, n=1000)[f"{loss}_mean", f"{loss}_se"].row(0)
        assert summary == pytest.approx((sample.mean(), stats.sem(sample)))
    curve, fitted = found.curves.filter(d=2), found.exponents.filter(d=2).row(0, named=True)
    n, mean = curve["n"].to_numpy(), curve["regret_mean"].to_numpy()
    assert fitted["exponent"] == pytest.approx(np.polyfit(np.log(n), np.log(mean), 1)[0])
    assert fitted["exponent_adjusted"] == pytest.approx(
        np.polyfit(np.log(n), np.log(mean / np.log(n)), 1)[0]
    )
    assert fitted["verdict"] == verdicts.TOO_SHORT


def test_only_a_policy_that_learns_from_covariates_agrees_with_the_rate():
    found = tables(
        "functional=mean family=bernoulli policy=fucb,uniform partition=cubic,single "
        "horizons=[1e5,1e6,1e7] replications=4"
    )
    for policy, partition, exponent, verdict in found.exponents[
        "policy", "partition", "exponent", "verdict"
    ].rows():
        if (policy, partition) == ("fucb", "cubic"):
            assert exponent < 0.7 and verdict != verdicts.NO_BETTER
        else:
            assert (exponent, verdict) == (pytest.approx(1, abs=0.02), verdicts.NO_BETTER)


def test_a_matching_slope_on_bumps_is_no_agreement():
    found = tables(
        "functional=mean family=bernoulli scenario=bumps horizons=[1e6,8e6,27e6] replications=4"
    )
    assert found.exponents["verdict"].item() == verdicts.NO_BETTER


def test_the_limit_tells_the_papers_rate_from_its_neighbours():
    found = tables(
        "functional=mean family=bernoulli partition.gamma=null,0.7 horizons=[1e4,1e5,1e6,1e7,1e8]"
    )
    papers, mistuned = found.exponents.iter_rows(named=True)
    for row, limit, verdict in ((papers, 0.5, verdicts.AGREES), (mistuned, 0.5625, verdicts.ABOVE)):
        assert row["exponent_limit_low"] < limit < row["exponent_limit_high"]
        assert (row["verdict"], row["limit_log_power"]) == (verdict, pytest.approx(0.75, abs=0.01))
    assert papers["suboptimal_exponent_limit"] == pytest.approx(5 / 6, abs=0.005)
    top = found.curves.filter(cell=papers["cell"]).tail(3)
    assert papers["prediction_ratio"] == pytest.approx(
        (top["regret_mean"] / top["predicted_regret"]).mean()
    )
    header, first, _, key = summary_text(found).splitlines()[:4]
    assert (
        f"{papers['exponent_limit']:.3f} [" in first and "sim / pred" in header and "limit:" in key
    )


def test_a_simulator_with_a_wrong_constant_gets_no_agreement(monkeypatch):
    wrong = {"lipschitz": 1.15, "half_beta": policies.FUCB().beta / 2}
    monkeypatch.setattr(policies.FUCB, "constants", lambda *_: wrong)
    found = tables("functional=mean family=bernoulli policy.beta=3.4142 horizons=[1e5,1e6,1e7]")
    assert found.exponents["verdict"].item() == verdicts.DEPARTS


@pytest.mark.slow
def test_a_cell_with_no_prediction_is_judged_by_its_plain_slope():
    found = tables("family=bernoulli policy=famoss horizons=[1e5,5e5,1e6] replications=4 batch=2")
    row = found.exponents.row(0, named=True)
    assert (row["verdict"], row["rate_log_power"]) == (verdicts.SLOPE_ABOVE, 0)
    assert row["exponent_limit"] is None and found.curves["predicted_regret"].is_null().all()
    assert "skewed" in row["notes"]


def test_only_an_easy_instance_is_below_the_rate():
    # The arms are Lipschitz whatever gamma says, so bins tuned for that beat the class's rate.
    found = tables(
        "functional=mean family=bernoulli gamma=0.5 partition.gamma=null,1 "
        "horizons=[1e5,1e6,1e7,1e8]"
    )
    papers, wider = found.exponents.iter_rows(named=True)
    for row, limit, verdict in ((papers, 0.625, verdicts.AGREES), (wider, 0.5, verdicts.BELOW)):
        assert row["exponent_limit_low"] < limit < row["exponent_limit_high"]
        assert (row["lower_rate"], row["verdict"]) == (0.625, verdict)


def test_the_lower_rate_is_judged_only_where_bins_shrink():
    notes = tables(f"{QUICK} partition.per_axis=null,4").exponents["notes"]
    assert ["lower rate is not judged" in note for note in notes] == [False, True]


def test_a_fallback_rate_is_shown_as_a_bound():
    found = tables("functional=variance family=bernoulli arms=4 horizons=[1e6,1e7,1e8]")
    assert found.exponents["verdict"].item() == verdicts.WITHIN_BOUND
    assert "at most 0.667" in summary_text(found)


def test_a_worst_case_over_different_rates_has_none():
    found = tables(f"{QUICK} d=1,2 worst_case_over=d").exponents.drop_nulls("worst_case_over")
    assert found["upper_rate", "lower_rate", "exponent_limit"].row(0) == (None, None, None)


def test_the_interval_covers_a_known_exponent():
    rng, horizons, trials = np.random.default_rng(0), [10**4, 10**5, 10**6], 400
    fits = [
        fit_exponent(horizons, [n**0.6 * rng.gamma(25, size=10) for n in horizons], 1)
        for _ in range(trials)
    ]
    assert np.mean([fit.low < 0.6 < fit.high for fit in fits]) == pytest.approx(
        0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials)
    )
    assert fitted_horizons([10**k for k in range(1, 18)]) == [10**k for k in range(13, 18)]


def test_a_cell_is_the_same_alone_in_a_grid_and_with_the_default_delay():
    alone = regrets(tables(f"{QUICK} d=2 engine=sequential output=alone"))
    together = regrets(
        tables(f"{QUICK} d=3,2 engine=binwise,sequential delay=0 batch=1 output=together")
    )
    assert set(alone) < set(together)


def test_paired_differences():
    found = tables(f"{QUICK} engine=sequential policy=thompson,fucb d=1,2")
    own, paper = (
        found.replications.filter(d=2, n=3000, policy=p)["regret"] for p in ("thompson", "fucb")
    )
    row = found.tables["comparisons"].filter(d=2, n=3000, policy="thompson").row(0, named=True)
    assert row["baseline"] == "policy=fucb"
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(
        stats.ttest_rel(own, paper).confidence_interval()
    )


def test_the_tail_of_regret_is_that_of_the_replications():
    found = tables(f"{QUICK} engine=sequential replications=11")
    ascending = found.replications.filter(n=1000)["regret"].sort()
    tail = found.curves.filter(n=1000)["regret_q90", "regret_max"].row(0)
    assert tail == pytest.approx((ascending[9], ascending[10]))


def test_standings_count_only_differences_whose_interval_excludes_zero():
    differences = pl.DataFrame({"difference": [-5.0, -1.0, 1.0, 10.0]})
    comparisons = differences.with_columns(
        contender=pl.lit("ours"),
        baseline=pl.lit("theirs"),
        baseline_regret=10.0,
        regret_mean=10 + pl.col("difference"),
        difference_low=pl.col("difference") - 2,
        difference_high=pl.col("difference") + 2,
    )
    first = league.ratios(comparisons)["ratio_low", "ratio", "ratio_high"].row(0)
    assert first == pytest.approx((0.3, 0.5, 0.7))
    standing = league.standings(comparisons)["ratio", "worst", "cases", "better", "worse"].row(0)
    assert standing == pytest.approx((stats.gmean([0.5, 0.9, 1.1, 2]), 2, 4, 1, 1))
    better = comparisons.with_columns(contender=pl.lit("the best"), regret_mean=1.0)
    ranked = league.standings(pl.concat([comparisons, better]))
    assert ranked["contender"].to_list() == ["the best", "ours"]


def test_worst_case_is_the_largest_regret_at_each_horizon():
    curves = tables(
        f"{QUICK} scenario=bumps scenario.resolution=1,3,9 policy=fucb,uniform "
        "worst_case_over=scenario.resolution"
    ).curves
    worst, plain = curves.drop_nulls("worst_case_over"), curves.drop_nulls("scenario.resolution")
    expected = plain.group_by("policy", "n").agg(pl.max("regret_mean"))
    assert sorted(worst["policy", "n", "regret_mean"].rows()) == sorted(expected.rows())


def test_the_wrong_target_is_priced():
    found = tables("family=risky target=same,mean horizons=[1e6] replications=2").exponents
    assert found["target"].to_list() == [None, "mean"]
    assert found["share_of_uniform"][0] < 1 < found["share_of_uniform"][1]


def test_a_trace_is_the_first_replication_and_policy_ones_work():
    found = tables(f"{QUICK} engine=sequential trace=true")
    decisions, bins = found.tables["decisions"], found.tables["bins"]
    assert decisions["regret"].sum() == pytest.approx(
        found.replications.filter(n=3000, replication=0)["regret"].item()
    )
    again = Allocator(Mean(), partitions.Cubic(d=1), horizon=3000)
    assert (
        again.replay(
            decisions["x1"], decisions["outcome"].to_numpy()[:, None].repeat(2, 1)
        ).tolist()
        == decisions["arm"].to_list()
    )
    assert bins["count"].to_list() == [count for state in again.bins() for count in state.counts]
    assert found.tables["maps"]["best_arm"].to_list() == [0] * 100 + [1] * 100
