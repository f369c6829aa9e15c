"""Bins run in leaps, and the weighting of starved bins, against exact runs and closed forms."""

import functools
import math

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import known_policies as known
from fucbcore import families, policies
from fucbcore import functionals as fn
from fucbcore.compiled import outcomes
from fucbcore.compiled.random import next_uniform
from fucbcore.compiled.records import arm_of
from fucbcore.engines.binwise import lanes, trajectories
from fucbcore.engines.binwise.starved_bins import TiltedBins
from fucbcore.engines.leaps import arm_laws
from fucbcore.engines.leaps.leaper import LeapBins, Leaper, Unsuitable
from fucbcore.engines.leaps.suitability import FARTHEST_POWER, leaping_rule, suitability
from fucbcore.engines.sequential.runner import Rule, Runner
from fucbcore.partitions.grids import EvenAxis, Grid
from fucbcore.policies.base import least_used
from tests.fucbcore.catalogue import simulation

MEAN = fn.Mean()


@functools.cache
def coins(*thetas):
    return arm_laws.described(MEAN, np.array([0.0, 1.0]), np.array([[1 - t, t] for t in thetas]))


def leaped(policy, thetas, size, bins, step=0.03, seed=0):
    """Each bin's weighted pulls of the first arm."""
    behind = np.tile(max(thetas) - np.array(thetas), (bins, 1))
    laws = np.tile(np.arange(len(thetas)), (bins, 1))
    described = LeapBins(np.full(bins, float(size)), np.full(bins, max(thetas)), behind, laws)
    leaper = Leaper(leaping_rule(Rule(policy, MEAN, len(thetas))), coins(*thetas), size, step)
    return leaper.pulls(described, np.random.default_rng(seed)).counts[:, 0].sum(axis=1)


def exact(policy, thetas, size, bins):
    rule, rng, pulls = Rule(policy, MEAN, len(thetas)), np.random.default_rng(1), []
    for _ in range(bins):
        runner = Runner(rule, Grid([EvenAxis(1)]), 1, size, rng)
        potential = 1.0 * (rng.random((size, len(thetas))) < thetas)
        pulls.append((runner.replay_places(np.zeros(size, int), potential) == 0).sum())
    return np.array(pulls)


def error_of(*samples):
    return math.hypot(*(one.std() / len(one) ** 0.5 for one in samples))


@pytest.mark.slow
@pytest.mark.parametrize("thetas", [(0.48, 0.52), (0.08, 0.1), (0.47, 0.5, 0.53)], ids=str)
@pytest.mark.parametrize(
    "policy",
    [
        policies.FUCB(),
        policies.FAMOSS(beta=0.6),
        policies.Elimination(threshold=0.5),
        policies.ExploreCommit(),
        policies.Thompson(),
        known.Bernstein(),
        known.Fading(),
    ],
    ids=lambda policy: policy.name,
)
def test_leaps_give_the_pulls_of_single_steps(policy, thetas):
    quick, slow = leaped(policy, thetas, 10_000, 10_000), exact(policy, thetas, 10_000, 2000)
    bias = 0.1 if isinstance(policy, policies.Thompson) else 0.02  # which is only a normal limit
    assert abs(quick.mean() - slow.mean()) < bias * slow.mean() + 3 * error_of(quick, slow)
    assert error_of(quick, slow) < 0.07 * slow.mean()


@pytest.mark.slow
@pytest.mark.kernels
def test_leaps_keep_the_equal_indices_of_fucb_at_a_vast_size():
    size, gap = 1e60, 1e-28
    width = math.sqrt(policies.FUCB().beta / 2 * math.log(size))
    described = LeapBins(
        np.full(99, size), np.full(99, 0.5), np.tile([gap, 0], (99, 1)), np.zeros((99, 2), int)
    )
    leaper = Leaper(Rule(policies.FUCB(), MEAN, 2), coins(0.5), size, 0.03)
    pulls = leaper.pulls(described, np.random.default_rng(0)).counts.sum(axis=2).mean(axis=0)
    assert pulls.sum() == pytest.approx(size, rel=0.05)
    assert width * (pulls[0] ** -0.5 - pulls[1] ** -0.5) == pytest.approx(gap, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("thetas", [(0.4, 0.6), (0.8, 0.93)], ids=str)
def test_tilts_find_the_chance_of_a_rare_wrong_commitment(thetas):
    """It is a few in a billion, and for the skewed coins several times a normal law's."""
    size, policy = 10**15, policies.ExploreCommit(factor=4e-8)
    wins = np.arange(401)
    worse, better = (stats.binom(400, theta) for theta in thetas)
    expected = size * (worse.pmf(wins) @ (better.cdf(wins) - better.pmf(wins) / 2))
    pulls = leaped(policy, thetas, size, 20_000, step=0.004)
    assert 1e-9 < expected / size < 1e-7
    assert abs(pulls.mean() - expected) < 3 * error_of(pulls) + 0.1 * expected < 0.6 * expected


def tabulated(functional, law, places):
    masses = np.diff(law.cdf(np.append(places - np.diff(places)[0] / 2, np.inf)))
    return arm_laws.described(functional, places, masses[None] / masses.sum())


def test_a_laws_table_has_the_textbooks_deviations():
    law, places = stats.norm(0.5, 0.1), np.linspace(0, 1, 4001)
    tail = stats.truncnorm(-9, special.ndtri(0.25), -special.ndtri(0.25))
    cvar = 0.1 * math.sqrt(0.25 * tail.moment(2) - (0.25 * tail.mean()) ** 2) / 0.25
    expected = {MEAN: 0.1, fn.Quantile(): 0.1 * math.sqrt(math.pi / 2), fn.CVaR(level=0.25): cvar}
    for functional, deviation in expected.items():
        assert tabulated(functional, law, places)["deviation"][0] == pytest.approx(
            deviation, rel=0.03
        )


def test_a_laws_table_has_the_true_chances_of_large_errors():
    falls = np.linspace(1e-3, 0.899, 900)
    divergences = special.rel_entr(0.9 - falls, 0.9) + special.rel_entr(0.1 + falls, 0.1)
    assert arm_laws.least_rarity(coins(0.9)) == pytest.approx(
        (divergences / falls**2).min(), rel=0.02
    )
    # A median falls when half of the outcomes do. Its limit allows for an error of 15% here.
    below = stats.norm.cdf(-np.linspace(0.01, 3, 200))
    least = (-np.log(4 * below * (1 - below)) / 2 / (0.1 * special.ndtri(below)) ** 2).min()
    table = tabulated(fn.Quantile(), stats.norm(0.5, 0.1), np.linspace(0, 1, 4001))
    assert arm_laws.least_rarity(table) == pytest.approx(least, rel=0.15)
    assert table["has_flat_end"][0] and not coins(0.9)["has_flat_end"][0]


def leader(bin_):
    return int(arm_of(bin_, 1).estimate > arm_of(bin_, 0).estimate)


class Periodic(policies.Policy):
    @staticmethod
    def choose(run, bin_, p):
        return least_used(run, bin_) if bin_.arrivals % 500 == 0 else leader(bin_)


class CountsItsCalls(policies.Policy):
    @staticmethod
    def choose(run, bin_, p):
        bin_.policy_state += 1
        return least_used(run, bin_) if bin_.policy_state < 2000 else leader(bin_)


class Draws(known.Fading):
    """It inherits an `arm_chance` that is not its own."""

    @staticmethod
    def choose(run, bin_, p):
        return least_used(run, bin_) if next_uniform(run) < 1e-9 else leader(bin_)


class WrongChances(known.Fading):
    @staticmethod
    def arm_chance(run, bin_, index, p):
        return 0.02 + 0.96 * (index == leader(bin_))


class ReadsSums(policies.Policy):
    @staticmethod
    def choose(run, bin_, p):
        return int(arm_of(bin_, 1).first > arm_of(bin_, 0).first)


class Peeks(policies.Policy):
    @staticmethod
    def choose(run, bin_, p):
        return int(outcomes.of(arm_of(bin_, 1))[-1] > 0.5)


class Tabulates(policies.FUCB):
    def constants(self, functional, arms, per_bin):
        return super().constants(functional, arms, per_bin) | {"logs": np.ones(int(per_bin))}


class Sums(policies.FUCB):
    @staticmethod
    def clock(arrivals, p):
        total = 0.0
        for subject in range(1, int(arrivals)):
            total += 1 / subject
        return math.sqrt(total)


class Fails(policies.FUCB):
    @staticmethod
    def clock(arrivals, p):
        return math.sqrt(1e5 - arrivals)


class OwnThompson(policies.Thompson):
    @staticmethod
    def choose(run, bin_, p):
        return 0


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        pytest.param(Periodic(), "acts on every k-th subject", marks=pytest.mark.slow),
        pytest.param(CountsItsCalls(), "counts its calls", marks=pytest.mark.slow),
        pytest.param(Draws(), "draws at random, and has no `arm_chance`", marks=pytest.mark.slow),
        pytest.param(WrongChances(), "does not give the chances", marks=pytest.mark.slow),
        pytest.param(Sums(), "takes longer to choose", marks=pytest.mark.slow),
        pytest.param(Fails(), "failed in leaps: Fails.clock returned NaN", marks=pytest.mark.slow),
        (Tabulates(), "constants grow with the bin"),
        (ReadsSums(), "reads `first`"),
        (Peeks(), "reads `outcomes`"),
        (policies.BandUCB(), "reads the outcomes themselves"),
        (policies.Thompson(optimism=0.5), "reads the outcomes themselves"),
        (OwnThompson(), "reads the outcomes themselves"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_policy_that_leaps_would_misrepresent_is_refused(policy, reason):
    with pytest.raises(Unsuitable, match=reason):
        suitability(Rule(policy, MEAN, 2), coins(0.1, 0.5, 0.9))


class Tolerant(policies.Policy):
    """F-UCB, but with ties up to 1e-12, which it meets from about 1e24 subjects."""

    @staticmethod
    def choose(run, bin_, p):
        first, second, width = (
            arm_of(bin_, 0),
            arm_of(bin_, 1),
            math.sqrt(2 * math.log(bin_.arrivals)),
        )
        lead = second.estimate - first.estimate + width * (second.inverse_root - first.inverse_root)
        return int(lead > 1e-12)


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize(
    ("policy", "is_centred", "powers"),
    [
        (known.Copy(), True, [FARTHEST_POWER]),
        (known.Forced(), True, [FARTHEST_POWER]),
        (known.Fading(), True, [FARTHEST_POWER]),
        (known.KL(), False, range(13, 19)),
        (Tolerant(), True, range(17, 25)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_leaps_stop_before_a_policys_formulas_round(policy, is_centred, powers):
    way = suitability(Rule(policy, MEAN, 2), coins(0.1, 0.5, 0.9))
    assert way.is_centred == is_centred and way.farthest_power in powers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "functional", "bins", "theta"),
    [
        (families.Bernoulli(), MEAN, 4096, [0.47, 0.53]),
        (families.Bernoulli(), MEAN, 4096, [0.5, 0.56, 0.44]),
        (families.Beta(), fn.Mean(lipschitz=0.7), 1500, [0.46, 0.54]),
        (families.Beta(), fn.GiniWelfare(lipschitz=0.7), 1000, [0.54, 0.46]),
    ],
    ids=["lanes", "three arms", "trajectories", "ranks"],
)
def test_weighted_bins_have_the_mean_of_plain_ones_and_less_noise(family, functional, bins, theta):
    rule, size, rng = (
        Rule(policies.FAMOSS(), functional, len(theta)),
        10_000,
        np.random.default_rng(0),
    )
    thetas, arrivals = np.tile(theta, (bins, 1)), np.full(bins, size)
    is_worse = np.array(theta) < max(theta)
    tiltable = TiltedBins(rule, family, size, thetas, thetas, arrivals)
    both = tiltable.plain_pulls(rng) + tiltable.tilted_pulls(rng)
    if lanes.can_run(rule, family, bins):
        plain = np.vstack([lanes.pulls(rule, size, thetas, arrivals, rng) for _ in range(8)])
    else:
        plain = np.array(
            [trajectories.pulls(rule, size, family, thetas[0], size, rng) for _ in range(6 * bins)]
        )
    weighted, plain, total = both @ is_worse, plain @ is_worse, both.sum(axis=1)
    assert abs(weighted.mean() - plain.mean()) < 3 * error_of(weighted, plain) < 0.15 * plain.mean()
    assert weighted.std() < 0.7 * plain.std()
    assert abs(total.mean() - size) < 3 * error_of(total)  # so the weights' mean is 1


@pytest.mark.slow
def test_only_a_policy_that_can_starve_in_large_bins_is_weighted():
    def is_weighted(policy, functional=MEAN, n=10**9, **keys):
        return simulation(functional, families.Bernoulli(), policy=policy, **keys).is_weighted(n)

    assert is_weighted(policies.FAMOSS()) and is_weighted(policies.FUCB(), fn.Mean(lipschitz=0.3))
    assert not is_weighted(policies.FAMOSS(), n=10**5)
    assert not is_weighted(policies.FAMOSS(), engine="sequential")
    assert not is_weighted(policies.FAMOSS(beta=2)) and not is_weighted(policies.FUCB())
