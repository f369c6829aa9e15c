"""What a sweep's tables say."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from dashboards import verdicts
from fucbcore import Allocator, partitions
from fucbcore.functionals import Mean
from pipeline.exponents import Evidence, Fit, fit_exponent, fitted_horizons, judge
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
    sample = found.replications.filter(d=2, n=1000)["regret"]
    assert found.curves.filter(d=2, n=1000)["regret_mean", "regret_se"].row(0) == pytest.approx(
        (sample.mean(), stats.sem(sample))
    )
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


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, verdicts.AGREES),
        ({"fit": Fit(0.4, 0.39, 0.41, 0.35)}, verdicts.BELOW),
        ({"fit": Fit(0.8, 0.79, 0.81, 0.75)}, verdicts.ABOVE),
        ({"fit": Fit(0.57, 0.4, 0.7, 0.52)}, verdicts.TOO_NOISY),
        ({"fit": Fit(0.57, None, None, 0.52)}, verdicts.TOO_NOISY),
        ({"per_bin": 900}, verdicts.TOO_SHORT),
        ({"horizons_fitted": 2}, verdicts.TOO_SHORT),
        ({"share": 0.7}, verdicts.TOO_SHORT),
        ({"share": 0.97}, verdicts.NO_BETTER),
    ],
)
def test_verdicts(change, verdict):
    evidence = Evidence(Fit(0.57, 0.56, 0.58, 0.52), 3, 0.01, 0.001, 1e6)._replace(**change)
    assert judge(evidence, 0.5, is_proved=False) == verdict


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
