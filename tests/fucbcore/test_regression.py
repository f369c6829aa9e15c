"""The regression policy, its rivals, and the problems on which they meet."""

import pickle

import numpy as np
import pytest
import threadpoolctl
from scipy import stats

from fucbcore import Allocator, InvalidInput, covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.engines.sequential.python_runner import new_runner
from fucbcore.engines.sequential.runner import Rule
from fucbcore.policies.python import PolicyTask
from fucbcore.policies.regression import patterns, proposals
from fucbcore.policies.regression.growing_laws import GrowingLaws
from fucbcore.policies.regression.shared_ridge import Posterior, Prior
from fucbcore.populations.stated import Stated
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Simulation
from tests.fucbcore import catalogue


def share_of_uniform(population, policy, n=3000, **keys):
    run = Simulation(population=population, policy=policy, partition=partitions.Single(), **keys)
    return run.replicate(n, 0, 1).regret / population.uniform_loss(n).regret


def synthetic(functional, family=None, scenario=None, **keys):
    family, scenario = family or families.Beta(), scenario or scenarios.Crossing()
    return Synthetic(functional=functional, family=family, scenario=scenario, **keys)


def test_the_shared_ridge_is_one_large_ridge_regression():
    rng, arms, size = np.random.default_rng(0), 3, 4
    z, y = rng.normal(size=(arms, 9, size)), rng.normal(size=(arms, 9, 2))
    prior = Prior(*rng.uniform(0.1, 2, (2, size)))
    design = np.vstack([np.kron(np.append(1, np.eye(arms)[arm]), z[arm]) for arm in range(arms)])
    variances = np.append(prior.common, np.tile(prior.own, arms))
    covariance = np.linalg.inv(design.T @ design + np.diag(1 / variances))
    common, *own = (covariance @ design.T @ y.reshape(-1, 2)).reshape(arms + 1, size, 2)
    used = (1 - covariance.diagonal() / variances).reshape(arms + 1, size)
    posterior = Posterior(z.mT @ z, prior)
    np.testing.assert_allclose(posterior.slopes(z.mT @ y)[1], common + own, atol=1e-4)
    np.testing.assert_allclose(posterior.determined(), [used[0], used[1:].sum(axis=0)], atol=1e-4)


def test_patterns_have_their_closed_forms():
    u, centre, scale = np.random.default_rng(0).random((50, 2)) - 0.5, [[0.1, -0.2]], [[3.0, 0]]
    centre, scale = np.array(centre), np.array(scale)
    bump, wave = patterns.bumps(centre, scale), patterns.waves(scale, 1)
    changed = bump.moved(centre).squeezed(np.full((1, 2), 2))
    both = patterns.joined(bump.times(wave), changed, patterns.steps(centre, scale))
    away = 3 * (u[:, 0] - 0.1)
    expected = np.exp([-(away**2), -2 * (away - 0.3) ** 2, away.clip(None, 0)])
    expected[0] *= np.cos(3 * u[:, 0] + 1)
    np.testing.assert_allclose(both(u), expected.T, atol=1e-5)
    assert both.covariates().tolist() == [[True, False]] * 3


def test_the_fitted_laws_close_in_on_a_narrow_bump_and_ignore_idle_covariates():
    def centre(x):
        return 2 * np.exp(-((x[:, 0] - 0.3) ** 2 + (x[:, 1] - 0.6) ** 2) / 0.01)

    rng, errors, levels = np.random.default_rng(0), [], []
    laws, probes = GrowingLaws(fn.Mean(support=(-9, 9)), 2, 4, 22, rng), rng.random((4000, 4))
    probes[:, :2] = [0.15, 0.45] + 0.3 * probes[:, :2]  # around the bump
    for size in 50 * 2 ** np.arange(9):
        x, arms = rng.random((size, 4)), rng.integers(2, size=size)
        laws.add(x, arms, rng.normal(arms * centre(x)))
        truth = stats.norm.cdf(laws.levels[:-1] - centre(probes)[:, None])
        errors.append(np.sqrt(((laws.predict(probes)[0][1] - truth) ** 2).mean()))
        levels.append(len(laws.levels))
    ignoring = np.sqrt(truth.var(axis=0).mean())
    assert errors[-1] < min(errors[3], ignoring) / 2 and levels[-1] > 2 * levels[3]


@pytest.mark.parametrize(
    ("population", "keys"),
    [
        (synthetic(fn.Mean(), d=12), {}),
        (synthetic(fn.Quantile(level=0.05), d=2), {"n": 20_000}),
        (synthetic(fn.FGT(line=0.2), families.Income()), {}),
        (
            synthetic(fn.GiniWelfare(), families.Risky(), covariates=covariates.Mixed()),
            {"n": 20_000},
        ),
        (synthetic(fn.CVaR(), scenario=scenarios.Smooth(), arms=3), {"delay": 40, "batch": 25}),
    ],
    ids=["idle", "extreme", "zeros", "risky", "late"],
)
def test_it_loses_a_small_share_of_what_a_coin_does(population, keys):
    assert share_of_uniform(population, policies.Regression(), **keys) < 0.25


def test_it_pursues_the_functional_where_the_mean_misleads():
    population = Stated(functional=fn.CVaR(support=(0, 12)), stated=scenarios.Spread(), d=2)
    misled = share_of_uniform(population, policies.Regression(), target=fn.Mean(support=(0, 12)))
    assert share_of_uniform(population, policies.Regression()) < 0.35 < 1 < misled


@pytest.mark.parametrize(("low", "high"), [(0, 1e6), (-1e3, 1e3)])
def test_a_sliver_of_the_support_changes_no_decision(low, high):
    rng = np.random.default_rng(0)
    xs = rng.random((600, 1))
    ys = rng.beta(2, 2, (600, 2)) * np.hstack([xs, 1 - xs]) * (rng.random((600, 2)) < 0.6)
    tight, wide = (
        Allocator(fn.Mean(support=support), partitions.Single(), policy=policies.Regression())
        for support in ((0, 1), (low, high))
    )
    assert tight.replay(xs, ys).tolist() == wide.replay(xs, ys).tolist()


@pytest.mark.parametrize("outcomes", [[1.0], [1.0, 2.0], [1, 1, 1, 1, 1, 1, 1, 1 + 1e-12, 2]])
def test_few_distinct_outcomes_and_a_constant_covariate(outcomes):
    ys = np.random.default_rng(0).choice(outcomes, (150, 3))
    for functional in (fn.Gini(support=(0, 2)), fn.Headcount(support=(0, 2), line=0.5)):
        allocator = Allocator(functional, partitions.Single(), 3, policies.Regression())
        assert np.bincount(allocator.replay(np.full(150, 0.5), ys)).min() >= 11


def test_one_arms_bad_tail_is_not_blamed_on_the_other():
    rng = np.random.default_rng(0)
    risky = np.where(rng.random(3000) < 0.2, 0.05, rng.uniform(0.6, 0.9, 3000))
    rule = Rule(policies.Regression(), fn.Quantile(level=0.01), 2)
    arms = new_runner(rule, None, 2, None, rng).replay(
        rng.random((3000, 2)), np.column_stack([rng.uniform(0.3, 0.4, 3000), risky])
    )
    assert arms[1500:].mean() < 0.1


@pytest.mark.parametrize("name", ["Regression", "Greedy", "Forest"])
def test_a_trial_may_have_no_covariates(name):
    rng = np.random.default_rng(0)
    runner = new_runner(Rule(getattr(policies, name)(), fn.Mean(), 2), None, 0, None, rng)
    assert runner.replay(np.empty((300, 0)), rng.beta([2, 5], 3, (300, 2)))[100:].mean() > 0.85


def test_an_allocator_learns_d_from_its_first_subject():
    rng = np.random.default_rng(0)
    allocator = Allocator(fn.GiniWelfare(), partitions.Single(), policy=policies.Regression())
    assert pickle.loads(pickle.dumps(allocator)).bins() == []
    for x in rng.random((80, 3)):
        allocator.observe(x, allocator.assign(x), rng.random())
    with pytest.raises(InvalidInput, match="d=3"):
        allocator.assign([0.5])
    copy, xs = pickle.loads(pickle.dumps(allocator)), rng.random((30, 3))
    assert list(map(copy.assign, xs)) == list(map(allocator.assign, xs))
    with pytest.raises(InvalidInput, match="Single, as Regression uses no bins"):
        Allocator(fn.Mean(), partitions.Adaptive(d=1), policy=policies.Regression())


def test_a_policy_gets_one_thread_whatever_its_process_has():
    class Counting(policies.PythonPolicy):
        def assign(self, x, rng):
            return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    with threadpoolctl.threadpool_limits(2):
        assert Allocator(fn.Mean(), partitions.Single(), 3, Counting()).assign([0.5]) == 1


def test_linear_thompson_draws_from_the_normal_inverse_gamma_posterior():
    rng, policy, draws = np.random.default_rng(0), policies.LinearThompson(noise=1), 40_000
    x, arms, y = rng.random((14, 1)), np.arange(14) % 2, rng.normal(size=14)
    policy.start(PolicyTask(fn.Mean(), 2, 1, None, None))
    policy.fit(x, arms, 5 + 3 * y, rng)
    y, forecasts = stats.zscore(y), []
    for arm in range(2):
        z, own = np.column_stack([np.ones(7), 2 * x[arms == arm] - 1]), y[arms == arm]
        precision = z.T @ z + policy.ridge * np.eye(2)
        mean = np.linalg.solve(precision, z.T @ own)
        variance = (6 + (own @ own - mean @ precision @ mean) / 2) / rng.gamma(6 + 3.5, size=draws)
        errors = rng.multivariate_normal([0, 0], np.linalg.inv(precision), draws)
        forecasts.append((mean + np.sqrt(variance)[:, None] * errors) @ [1, 0.6])
    chance = np.mean(forecasts[1] > forecasts[0])
    assert 0.05 < chance < 0.95
    assert (
        abs(policy.best(np.full((draws, 1), 0.8), rng).mean() - chance) < 4 * (0.5 / draws) ** 0.5
    )


@pytest.mark.parametrize("name", ["Greedy", "LinearThompson", "Forest", "SquareCB"])
def test_each_rival_learns_a_crossing(name):
    assert share_of_uniform(synthetic(fn.Mean()), getattr(policies, name)(), n=1500) < 0.4


def test_the_wheel_and_the_regions_have_their_published_shapes():
    wheel = Stated(functional=fn.Mean(support=(0, 51)), stated=scenarios.Wheel(delta=0.7), d=2)
    rim = 1 - 0.7**2  # the share of the disc
    expected = (1 - rim) * 0.2 * 4 / 5 + rim * (3 * 49 + 48.8) / 5
    assert wheel.uniform_loss(1).regret == pytest.approx(expected, rel=2e-3)
    x = np.zeros((4, 10))
    x[:, [5, 7]] = [[0.5, 0.5], [0.8, 0.3], [0.1, 0.1], [0.9, 0.9]]
    values = scenarios.Regions().values(fn.Mean(), x)
    np.testing.assert_allclose(values, [[3, 2, 1], [1.5, 2, 1.5], *[[-1.5, 0, 1.5]] * 2], atol=1e-4)


@pytest.mark.parametrize("name", [name for name, keys in catalogue.VARIANTS if not keys])
def test_it_finds_the_better_arm_for_every_functional(name):
    functional, rng = catalogue.make(name, {}, (1, 2)), np.random.default_rng(0)
    ys = 1 + np.column_stack([rng.beta(0.3, 0.9, 150), rng.beta(40, 10, 150)])
    values = [functional.sign * functional(column) for column in ys.T]
    allocator = Allocator(functional, partitions.Single(), policy=policies.Regression(refresh=1))
    chosen = allocator.replay(rng.random(150), ys)
    assert values[0] == values[1] or (chosen[50:] == np.argmax(values)).mean() > 0.65


def test_proposed_patterns_vary_along_few_covariates_and_mostly_the_relevant_ones():
    relevance = np.array([100.0, *[1] * 9])
    varies = proposals._scales(2000, 100, relevance, np.random.default_rng(0)) > 0
    assert varies.any(axis=1).all() and varies[:, 0].mean() > 0.9
    counts = varies.sum(axis=1)
    assert abs(counts.mean() - 1 / 0.45) < 4 * stats.sem(counts)
