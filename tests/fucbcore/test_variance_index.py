"""An index that reads the arm's estimate and the variance of its influence, on every path."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.known_policies import Bernstein
from fucbcore import Allocator, families, partitions, policies
from fucbcore import functionals as fn
from fucbcore.base.errors import CodeError
from fucbcore.compiled import bin_table
from fucbcore.compiled.records import arm_of
from fucbcore.engines.binwise import lanes, trajectories
from fucbcore.engines.sequential.runner import Rule, Runner
from fucbcore.partitions.grids import EvenAxis, Grid
from tests.fucbcore.catalogue import simulation


def variance_of(arm):
    return arm.variance


class Reader(policies.Policy):
    """It reads the variance only through a helper, and always gives arm 0."""

    first_round = False

    @staticmethod
    def choose(run, bin_, p):
        return int(variance_of(arm_of(bin_, 0)) < 0)


def kept_variance(functional, outcomes, policy=None):
    rule, rng = Rule(policy or Reader(), functional, 2), np.random.default_rng(0)
    runner = Runner(rule, Grid([EvenAxis(1)]), 1, None, rng)
    runner.replay(np.full((len(outcomes), 1), 0.5), np.column_stack([outcomes, outcomes]))
    return float(bin_table.view(runner._run.bins, 2).arms.variance[0, 0])


def jackknife(functional, outcomes):
    left_out = np.array([functional(np.delete(outcomes, k)) for k in range(len(outcomes))])
    return len(outcomes) * (len(outcomes) - 1) * left_out.var()


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize("size", [1, 2, 7, 500])
def test_the_variance_for_a_mean_is_that_of_the_outcomes(size):
    outcomes = 1e6 + np.random.default_rng(size).random(size)
    found = kept_variance(fn.Mean(support=(0, 2e6)), outcomes)
    assert found == pytest.approx(outcomes.var(), rel=1e-7, abs=1e-20)


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize(
    ("functional", "tolerance"),
    [
        (fn.Variance(), 0.01),
        (fn.KolmWelfare(kappa=3), 0.01),
        (fn.Headcount(line=0.3), 0.01),
        # These are renewed as the outcomes grow by an eighth, and so rest on fewer.
        (fn.GiniWelfare(), 0.06),
        (fn.Gini(min_mean=0.1), 0.06),
        (fn.CVaR(), 0.12),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_variance_is_the_jackknifes(functional, tolerance):
    outcomes = np.random.default_rng(0).beta(2, 3, 2000)
    assert kept_variance(functional, outcomes) == pytest.approx(
        jackknife(functional, outcomes), rel=tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.5, 0.1])
def test_the_variance_for_a_quantile_is_that_of_the_textbook(level):
    law, rng = stats.beta(2, 3), np.random.default_rng(0)
    functional = fn.Quantile(level=level)
    found = np.array([kept_variance(functional, law.rvs(20_000, rng)) for _ in range(40)])
    expected = level * (1 - level) / law.pdf(law.ppf(level)) ** 2
    assert abs(found.mean() - expected) < 3 * found.std() / 40**0.5 + 0.02 * expected
    assert kept_variance(functional, np.full(30, 0.25)) == 0


@pytest.mark.slow
def test_no_variance_is_kept_for_a_policy_that_reads_none():
    class WithDefaults(policies.FUCB):
        @staticmethod
        def bonus(clock, count, root, p, first=1, second=2):
            return clock * root

    assert not any(one.needs_variances for one in (policies.FAMOSS(), WithDefaults()))
    assert kept_variance(fn.Mean(), np.arange(50) % 2.0, policies.FUCB()) == 0


def plain_bernstein(outcomes, k=1.2):
    seen, arms = [[] for _ in outcomes[0]], []
    for arrivals, row in enumerate(outcomes, start=1):
        log = math.log(arrivals)
        indices = [
            np.mean(own) + math.sqrt(2 * k * np.var(own) * log / len(own)) + 3 * log / len(own)
            if own
            else math.inf
            for own in seen
        ]
        arms.append(int(np.argmax(indices)))
        seen[arms[-1]].append(row[arms[-1]])
    return arms


@pytest.mark.slow
@pytest.mark.kernels
def test_a_variance_aware_index_chooses_as_its_plain_twin_does():
    outcomes = np.random.default_rng(0).beta([1, 20, 5], [1, 22, 6], (1500, 3))
    allocator = Allocator(fn.Mean(), partitions.Single(), 3, policy=Bernstein())
    assert allocator.replay([[0.5]] * 1500, outcomes).tolist() == plain_bernstein(outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("functional", [fn.Mean(), fn.GiniWelfare()], ids=["mean", "gini"])
def test_a_trajectory_pulls_as_an_allocator_would(functional):
    rule, size, noted = Rule(Bernstein(), functional, 2), 20_000, [[], []]
    theta, rng = np.array([0.5, 0.55]), np.random.default_rng(0)
    trajectories.pulls(
        rule, size, families.Beta(), theta, size, rng, lambda arm, more: noted[arm].extend(more)
    )
    allocator = Allocator(functional, partitions.Single(), policy=Bernstein())
    supplies = list(map(iter, noted))
    for _ in range(size):
        arm = allocator.assign([])
        allocator.observe([], arm, next(supplies[arm]))  # which fails if it wants one more
    assert [next(one, None) for one in supplies] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("functional", [fn.Mean(), fn.KolmWelfare()], ids=["mean", "kolm"])
def test_lanes_pull_as_single_bins_do(functional):
    rule, theta, rng = (
        Rule(Bernstein(), functional, 2),
        np.array([0.1, 0.16]),
        np.random.default_rng(0),
    )
    together = lanes.pulls(rule, 2e4, np.tile(theta, (256, 1)), np.full(256, 20_000), rng)[:, 0]
    family = families.Bernoulli()
    apart = np.array(
        [trajectories.pulls(rule, 2e4, family, theta, 20_000, rng)[0] for _ in range(256)]
    )
    error = math.hypot(together.std(), apart.std()) / 16
    assert abs(together.mean() - apart.mean()) < 4 * error < 0.1 * apart.mean()


@pytest.mark.slow
def test_the_fused_loop_gives_the_same_arms():
    run = simulation(fn.Mean(), families.Beta(), policy=Bernstein(), engine="sequential")
    grid, outcomes = Grid([EvenAxis(5)]), np.random.default_rng(0).beta([1, 9], [1, 8], (9000, 2))
    x, rng = np.random.default_rng(1).random((9000, 1)), np.random.default_rng(2)
    short, long = (Runner(run.rule, grid, 1, n, rng).replay(x, outcomes) for n in (9000, 10**6))
    assert (short == long).all()


def test_a_bonus_with_five_arguments_is_refused_by_name():
    class Odd(policies.FUCB):
        @staticmethod
        def bonus(clock, count, root, variance, p):
            return variance

    with pytest.raises(CodeError, match=r"Odd\.bonus must take \(clock, count, root, p\) or"):
        Allocator(fn.Mean(), partitions.Single(), policy=Odd()).replay([[0.5]] * 5, [[0, 1]] * 5)
