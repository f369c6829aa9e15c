"""A model of stated laws, against closed forms and against its own draws."""

import math

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import scipy_laws
from fucbcore import functionals as fn
from fucbcore import partitions, policies
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.populations import tabulation
from fucbcore.populations.stated import Stated
from fucbcore.scenarios import Model
from fucbcore.simulation import Simulation

X = np.random.default_rng(0).random((200, 2))
LOCATION, SPREAD = 1 + 2 * X[:, 0], 0.5 + X[:, 1]


def model(law, support):
    class Mine(Model):
        def laws(self, x):
            return [law(1 + 2 * x[:, 0], 0.5 + x[:, 1]), stats.norm(2, 1)]

    return Mine(support=support)


def both_ways(stated, functional):
    """The first arm's values as a sweep has them, and as `values` gives them."""
    tabulated = Stated(functional=functional, stated=stated, d=2).scores(X)
    direct = stated.values(functional, X[:5])
    assert functional.from_score(tabulated[:5]) == pytest.approx(direct, abs=1e-6, rel=1e-6)
    return functional.from_score(tabulated[:, 0])


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize(
    "law", [stats.norm, lambda a, b: stats.Normal(mu=a, sigma=b)], ids=["frozen", "variable"]
)
@pytest.mark.parametrize(
    ("kind", "keys", "truth"),
    [
        (fn.Mean, {}, LOCATION),
        (fn.Variance, {}, SPREAD**2),
        (fn.GiniWelfare, {}, LOCATION - SPREAD / math.sqrt(math.pi)),
        (fn.Quantile, {"level": 0.1}, stats.norm.ppf(0.1, LOCATION, SPREAD)),
        (fn.CVaR, {"level": 0.2}, LOCATION - SPREAD * stats.norm.pdf(stats.norm.ppf(0.2)) / 0.2),
        (fn.Headcount, {"line": 1.5}, stats.norm.cdf(1.5, LOCATION, SPREAD)),
    ],
)
def test_location_and_spread_match_closed_forms(law, kind, keys, truth):
    support = (-1000, 1000)
    found = both_ways(model(law, support), kind(support=support, **keys))
    assert found == pytest.approx(truth, abs=2e-6)


def test_censoring_moves_mass_to_the_ends():
    def excess(limit):
        z = (LOCATION - limit) / SPREAD
        return SPREAD * (stats.norm.pdf(z) + z * stats.norm.cdf(z))

    found = both_ways(model(stats.norm, (1, 3)), fn.Mean(support=(1, 3)))
    assert found == pytest.approx(1 + excess(1) - excess(3), abs=1e-6)


def test_a_skewed_law_in_a_sliver_of_its_support():
    stated = model(lambda a, b: stats.lognorm(b, scale=np.exp(a)), (0, 1e9))
    truth = np.exp(LOCATION + SPREAD**2 / 2) * 2 * stats.norm.sf(SPREAD / math.sqrt(2))
    assert both_ways(stated, fn.GiniWelfare(support=(0, 1e9))) == pytest.approx(truth, rel=1e-5)


def test_discrete_laws_keep_their_atoms():
    stated = model(lambda a, b: stats.binom(np.where(b > 1, 6, 9), a / 4), (0, 7))
    law = stats.binom(np.where(SPREAD > 1, 6, 9), LOCATION / 4)
    assert both_ways(stated, fn.Headcount(support=(0, 7), line=3)) == pytest.approx(
        law.cdf(3), abs=1e-6
    )
    assert both_ways(stated, fn.Quantile(support=(0, 7))) == pytest.approx(law.median().clip(0, 7))


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(3),
        stats.bernoulli(0.5),
        stats.hypergeom(20, 7, 12),
        stats.rv_discrete(values=([0.5, 4], [0.2, 0.8]))(),
    ],
)
def test_a_discrete_law_keeps_a_fractional_shift(law):
    stated = model(lambda a, b: law.dist(*law.args, loc=a), (0, 50))
    assert both_ways(stated, fn.Mean(support=(0, 50))) == pytest.approx(law.mean() + LOCATION)
    (shifted, _), rng = stated.checked_laws(X.repeat(100, axis=0)), np.random.default_rng(0)
    error = shifted.draw(20_000, rng).mean() - law.mean() - LOCATION.mean()
    assert abs(error) < 4 * law.std() / math.sqrt(20_000)


def test_draws_and_regret_agree_with_the_integrals():
    population = Stated(functional=fn.Mean(support=(1, 3)), stated=model(stats.norm, (1, 3)), d=2)
    subjects = population.draw(100_000, 1, np.random.default_rng(0))
    errors = subjects.outcomes - 1 - population.scores(subjects.x)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / math.sqrt(len(errors))).all()

    wide = Stated(functional=fn.Mean(support=(-20, 20)), stated=model(stats.norm, (-20, 20)), d=2)
    run = Simulation(population=wide, policy=policies.Uniform(), partition=partitions.Single())
    # The gap is |2x - 1|, of which a coin flip loses a quarter, with a variance of 5/48.
    assert wide.uniform_loss(10**5).regret == pytest.approx(25_000, rel=1e-5)
    assert abs(run.replicate(10**5, 0, 0).regret - 25_000) < 4 * math.sqrt(10**5 * 5 / 48)


def test_arms_that_differ_only_in_what_the_functional_ignores_tie():
    stated = model(lambda a, b: stats.norm(2, b), (-30, 30))
    with pytest.raises(Unsupported, match="same for every arm of Mine"):
        Stated(functional=fn.Mean(support=(-30, 30)), stated=stated, d=2).check(1)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_holds_across_jumps_kinks_and_beyond_its_sample(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.random(3)

    def exact(point):
        return abs(point[0] - a * point[1] - 0.2) + (point[1] > b) + math.sin(9 * c * point[0])

    table = tabulation.tabulate(exact, rng.random((4096, 2)), 1e-7)
    points = rng.uniform(-0.05, 1.05, (3000, 2))
    assert tabulation.look_up(table, exact, points) == pytest.approx(
        list(map(exact, points)), abs=1e-6
    )


def agrees(law, support):
    outcome = scipy_laws.in_a_model(law, support)
    assert outcome.refusal is None and outcome.error < 1e-7


@pytest.mark.parametrize("support", [(0, 20), (2.5, 300.5), (0, 1e6)])
@pytest.mark.parametrize(
    "law",
    [stats.yulesimon(2), stats.zipf(1.2), stats.zipf(3), stats.betanbinom(5, 3, 2)],
    ids=["yulesimon", "zipf-1.2", "zipf-3", "betanbinom"],
)
def test_a_heavy_discrete_tail_is_moved_to_the_end_of_the_support(law, support):
    agrees(law, support)


@pytest.mark.parametrize(
    ("law", "mean", "median"),
    [
        (stats.yulesimon(3), 1.5, 1),
        (stats.zipf(4), special.zeta(3) / special.zeta(4), 1),
        (stats.poisson(3), 3, 3),
        (stats.binom(10**9, 0.5), 5e8, 5e8),
        (stats.betabinom(10**7, 2, 2), 5e6, 5e6),
        (stats.poisson_binom([0.1, 0.6, 0.9]), 1.6, 2),
        (stats.Binomial(n=40, p=0.25), 10, 10),
    ],
)
def test_a_discrete_law_in_a_vast_support(law, mean, median):
    stated = model(lambda a, b: law, (0, 1e12))
    assert stated.values(fn.Mean(), X[:1])[0, 0] == pytest.approx(mean, rel=1e-6)
    assert stated.values(fn.Quantile(), X[:1])[0, 0] == pytest.approx(median, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_mixture_with_distant_parts(seed):
    rng = np.random.default_rng(seed)
    centres, weights = np.sort(rng.uniform(0, 1000, 3)), rng.dirichlet([1, 1, 1])
    spreads = 10 ** rng.uniform(-4, 0, 3)
    parts = [stats.Normal(mu=a, sigma=b) for a, b in zip(centres, spreads, strict=True)]
    stated = model(lambda a, b: stats.Mixture(parts, weights=weights), (-100, 1100))
    mean = weights @ centres
    variance = weights @ (spreads**2 + (centres - mean) ** 2)
    assert stated.values(fn.Mean(), X[:1])[0, 0] == pytest.approx(mean, abs=1e-4)
    assert stated.values(fn.Variance(), X[:1])[0, 0] == pytest.approx(variance, rel=1e-6)


def test_a_wide_support_keeps_the_true_variance_and_too_wide_a_one_is_refused():
    support = (-1e8, 1e8)
    found = both_ways(model(stats.norm, support), fn.Variance(support=support))
    assert found == pytest.approx(SPREAD**2, abs=2e-6)
    with pytest.raises(InvalidValue, match=r"Mine.support=.* lost in rounding"):
        Stated(functional=fn.Mean(support=(-1e13, 9)), stated=model(stats.norm, (-1e13, 9)), d=2)


@pytest.mark.parametrize(
    "law", [stats.vonmises(4, loc=1.5), stats.vonmises_line(4, 1.5, 2), stats.wrapcauchy(0.1, 0.2)]
)
def test_a_circular_law_is_refused_once_it_leaves_its_circle(law):
    with pytest.raises(Unsupported, match=f"{law.dist.name}.*round the circle"):
        model(lambda a, b: law, (-10, 10)).values(fn.Mean(), X[:1])
    peaked = model(lambda a, b: stats.vonmises(50, loc=0.5), (-10, 10))
    assert peaked.values(fn.Mean(), X[:1])[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("law", "high", "functional", "truth"),
    [
        (stats.pareto(2), 1e9, fn.Variance(), 1 + 2 * math.log(1e9) - 4),
        (stats.lognorm(0.5), 1e12, fn.Quantile(), 1),
        (stats.lognorm(0.5), 1e12, fn.Theil(), 0.125),
        (stats.norm(70, 4), 100, fn.KolmWelfare(kappa=2), 54),
    ],
)
def test_far_tails_and_slivers_keep_their_digits(law, high, functional, truth):
    found = model(lambda a, b: law, (0, high)).values(functional, X[:1])[0, 0]
    assert found == pytest.approx(truth, rel=1e-4)


class Sagging(stats.rv_continuous):
    def _cdf(self, x):
        return x + 0.3 * np.sin(2 * np.pi * x)


class Short(stats.rv_discrete):
    def _pmf(self, k):
        return 0.2 + 0 * k


@pytest.mark.parametrize(
    ("law", "said"),
    [(Sagging(a=0, b=1), "Sagging .* cdf falls"), (Short(a=0, b=3), "Short .* sum to 0.8")],
)
def test_what_is_not_a_law_is_refused_by_name(law, said):
    with pytest.raises(Unsupported, match=said):
        model(lambda a, b: law, (0, 5)).values(fn.Mean(), X[:1])
