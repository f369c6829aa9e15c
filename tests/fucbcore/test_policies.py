"""Policies against their plain versions, decision for decision."""

import functools
from decimal import Decimal

import numpy as np
import pytest
from mabwiser.mab import MAB, LearningPolicy
from scipy import stats

from fucbcore import Allocator, partitions, policies
from fucbcore import functionals as fn
from fucbcore.base.errors import Unsupported
from tests.fucbcore import plain
from tests.fucbcore.catalogue import IDS, VARIANTS, make


def subjects(seed, size, arms, d=1, support=(0, 1)):
    rng = np.random.default_rng(seed)
    unit = rng.random((size, arms)) ** rng.uniform(0.2, 4, arms)
    return rng.random((size, d)), support[0] + (support[1] - support[0]) * unit


def live(allocator, xs, ys):
    chosen = []
    for x, outcomes in zip(xs, ys, strict=True):
        chosen.append(arm := allocator.assign(x))
        allocator.observe(x, arm, outcomes[arm])
    return chosen


@pytest.mark.parametrize(("name", "keys"), VARIANTS, ids=IDS)
def test_fucb_makes_policy_ones_decisions(name, keys):
    proven = make(name, keys, (1, 4))
    for seed, arms in enumerate(range(2, 6)):
        # A small C lets the estimates decide, and not just the bonus.
        functional = make(name, keys, (1, 4), lipschitz=proven.lipschitz / 10) if seed else proven
        xs, ys = subjects(seed, 240, arms, support=(1, 4))
        expected = plain.run(functools.partial(plain.FUCB, functional, arms), xs, ys, 2)
        new = functools.partial(Allocator, functional, partitions.Cubic(d=1, per_axis=2), arms)
        assert new().replay(xs, ys).tolist() == expected
        assert live(new(), xs, ys) == expected


@pytest.mark.parametrize("name", ["Mean", "Quantile", "CVaR", "GiniWelfare"])
@pytest.mark.parametrize("steps", [1, 4])
def test_fucb_breaks_ties_for_the_lowest_arm(name, steps):
    functional, (xs, ys) = make(name, {}, (0, 1)), subjects(7, 900, 3, d=2)
    xs[:5], ys = 1.0, np.round(ys * steps) / steps
    expected = plain.run(functools.partial(plain.FUCB, functional, 3, Decimal), xs, ys, 3)
    allocator = Allocator(functional, partitions.Cubic(d=2, per_axis=3), 3)
    assert allocator.replay(xs, ys).tolist() == expected


def test_the_loop_for_long_horizons_makes_the_same_decisions():
    xs, ys = subjects(8, 1500, 3)
    allocator = Allocator(fn.Mean(), partitions.Cubic(d=1, per_axis=4), 3, horizon=10**7)
    assert allocator.replay(xs, ys).tolist() == plain.run(
        lambda: plain.FUCB(fn.Mean(), 3), xs, ys, 4
    )


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_fucb_for_the_mean_is_mabwisers_ucb1(arms):
    xs, ys = subjects(arms, 400, arms)
    # mabwiser takes ln(N - 1) and scores an unseen arm 0, hence the dummy row and the forced round.
    rival = MAB(list(range(arms + 1)), LearningPolicy.UCB1(alpha=np.sqrt(policies.FUCB().beta) / 2))
    rival.fit([arms], [-100.0])
    expected = []
    for subject, outcomes in enumerate(ys):
        expected.append(arm := subject if subject < arms else rival.predict())
        rival.partial_fit([arm], [outcomes[arm]])
    assert Allocator(fn.Mean(), partitions.Single(), arms).replay(xs, ys).tolist() == expected


RIVALS = [
    (policies.FAMOSS(), plain.FAMOSS, {}),
    (policies.BandUCB(), plain.BandUCB, {"refresh": 0.125}),
    (policies.BandUCB(refresh=0), plain.BandUCB, {"refresh": 0}),
    (policies.ExploreCommit(), plain.ExploreCommit, {"pulls": 64}),
    (policies.Elimination(), plain.Elimination, {"horizon": 512, "threshold": 1}),
    (policies.Elimination(threshold=0.1), plain.Elimination, {"horizon": 512, "threshold": 0.1}),
]


@pytest.mark.parametrize(("policy", "textbook", "keys"), RIVALS)
@pytest.mark.parametrize("functional", [fn.Mean(), fn.CVaR(level=0.5)], ids=["mean", "cvar"])
@pytest.mark.parametrize("arms", [2, 4])
def test_other_deterministic_policies(policy, textbook, keys, functional, arms):
    xs, ys = subjects(arms, 1024, arms)
    allocator = Allocator(functional, partitions.Cubic(d=1, per_axis=2), arms, policy, horizon=1024)
    expected = plain.run(functools.partial(textbook, functional, arms, **keys), xs, ys, 2)
    assert allocator.replay(xs, ys).tolist() == expected


@pytest.mark.parametrize(("delay", "batch"), [(0, 1), (1, 1), (25, 1), (0, 16), (7, 5), (10**6, 1)])
def test_late_outcomes(delay, batch):
    functional, (xs, ys) = fn.GiniWelfare(lipschitz=0.2), subjects(9, 500, 3)
    allocator = Allocator(
        functional, partitions.Cubic(d=1, per_axis=2), 3, delay=delay, batch=batch
    )
    chosen = [*allocator.replay(xs[:123], ys[:123]), *allocator.replay(xs[123:], ys[123:])]
    assert chosen == plain.run(lambda: plain.FUCB(functional, 3), xs, ys, 2, delay, batch)


@pytest.mark.parametrize("policy", [policies.FUCB(), policies.Thompson(), policies.Elimination()])
def test_the_first_round_spreads_while_outcomes_are_pending(policy):
    allocator = Allocator(fn.Mean(), partitions.Single(), 3, policy, horizon=100)
    assert [allocator.assign(0.5) for _ in range(7)] == [0, 1, 2, 0, 1, 2, 0]


def test_thompson_picks_an_arm_with_its_posterior_probability():
    # On 0/1 outcomes the Dirichlet draw of the mean is Beta(successes + 1, failures).
    allocator = Allocator(
        fn.Mean(), partitions.Single(), 2, policies.Thompson(refresh=0), delay=10**6
    )
    for arm, outcomes in enumerate([[1] * 6 + [0] * 4, [1] + [0] * 2]):
        for outcome in outcomes:
            allocator.observe(0.5, arm, outcome)
    size, chance = 40_000, stats.beta(2, 2).expect(stats.beta(7, 4).cdf)
    share = allocator.replay(np.zeros(size), np.zeros((size, 2))).mean()
    assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / size)


@pytest.mark.parametrize(
    "functional", [fn.Quantile(), fn.Variance(), fn.Gini(), fn.FGT(line=0.3)], ids=repr
)
def test_thompson_needs_no_constant_and_finds_the_best_arm(functional):
    rng = np.random.default_rng(10)
    ys = np.column_stack([rng.beta(0.7, 1, 3000), rng.beta(12, 8, 3000)])
    chosen = Allocator(functional, partitions.Single(), 2, policies.Thompson()).replay(
        np.zeros(3000), ys
    )
    assert chosen.mean() > 0.9


def test_uniform_is_uniform():
    chosen = Allocator(fn.Mean(), partitions.Single(), 3, policies.Uniform()).replay(
        *subjects(0, 30_000, 3)
    )
    assert stats.chisquare(np.bincount(3 * chosen[1:] + chosen[:-1])).pvalue > 1e-3


@pytest.mark.parametrize(
    ("functional", "partition", "policy", "reason"),
    [
        (fn.Variance(), partitions.Single(), policies.BandUCB(), "never hurts"),
        (fn.Quantile(), partitions.Single(), policies.FAMOSS(), "no Lipschitz constant"),
        (fn.Mean(), partitions.Adaptive(d=1), policies.ExploreCommit(), "fixed partition"),
    ],
)
def test_a_policy_is_refused_where_it_is_not_valid(functional, partition, policy, reason):
    with pytest.raises(Unsupported, match=reason):
        Allocator(functional, partition, 2, policy, horizon=100)
