"""Fair draws, their probabilities, and the analysis that they allow."""

import collections
import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint
from statsmodels.stats.weightstats import CompareMeans, DescrStatsW

from fucbcore import Allocator, InvalidInput, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.inference.experiment import Assigned, Experiment
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Simulation
from fucbcore.simulation.analysis_quality import recorded, true_scores
from tests.fucbcore import plain

SETTINGS = {
    "fucb": (policies.FUCB(), partitions.Cubic(d=1, per_axis=3)),
    "thompson": (policies.Thompson(), partitions.Adaptive(d=1)),
    "python": (policies.LinearThompson(), partitions.Single()),
}


def crossing(functional=None, **keys):
    functional = functional or fn.Mean()
    return Synthetic(
        functional=functional, family=families.Beta(), scenario=scenarios.Crossing(), **keys
    )


def experiment(functional, xs, ys, explore=1, seed=0, **keys):
    policy, partition = policies.Thompson(), partitions.Adaptive(d=xs.shape[1])
    allocator = Allocator(
        functional, partition, ys.shape[1], policy, explore=explore, seed=seed, **keys
    )
    arms = allocator.replay(xs, ys)
    return allocator, arms, ys[np.arange(len(arms)), arms]


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize("delay", [0, 3000])
@pytest.mark.parametrize("setting", SETTINGS)
def test_logged_probabilities_match_frequencies(setting, delay):
    """An arm of probability p is drawn p times as often as it is on offer, so 1/p adds up to n."""
    (policy, partition), n = SETTINGS[setting], 12_000
    run = Simulation(
        population=crossing(arms=3), policy=policy, partition=partition, delay=delay, explore=0.3
    )
    rows = recorded(run, n, 0, 1)[1]
    for part in (slice(3000), slice(4000, n)):
        for arm in range(3):
            for side in (rows.x[part, 0] < 0.5, rows.x[part, 0] >= 0.5):
                weights = ((rows.arm == arm) / rows.chance)[part][side]
                assert abs(weights.mean() - 1) < 4 * stats.sem(weights)
    late = rows.chance[-4000:]
    assert (
        rows.chance.min() >= 0.1 - 1e-12 and abs(np.isclose(late, 0.1).mean() - 0.2) < 4 * 0.4 / 63
    )


@pytest.mark.parametrize(
    "policy", [policies.Thompson(), policies.ExploreCommit(), policies.Uniform()]
)
def test_regret_tends_to_explore_times_uniforms(policy):
    population, n = crossing(), 400_000
    run = Simulation(
        population=population, policy=policy, partition=partitions.Cubic(per_axis=2), explore=0.3
    )
    share = run.replicate(n, 0, 0).regret / population.uniform_loss(n).regret
    own = {"Thompson": 0, "ExploreCommit": 2 * (n / 2) ** (-1 / 3), "Uniform": 1}[policy.name]
    assert abs(share - (0.3 + 0.7 * own)) < 4 * (3.6 / n) ** 0.5 + 0.001


def test_with_explore_at_one_a_mean_is_that_of_an_ordinary_trial():
    rng = np.random.default_rng(0)
    xs = rng.random((1500, 1))
    allocator, arms, y = experiment(fn.Mean(support=(-9, 9)), xs, rng.normal(3 * xs * [1, 0.5]))
    raw, samples = allocator.analyse(adjust=False), [DescrStatsW(y[arms == arm]) for arm in (0, 1)]
    for found, sample in zip(raw.arms, samples, strict=True):
        assert (found.value, found.se) == pytest.approx((sample.mean, sample.std_mean), rel=1e-3)
        assert (found.low, found.high) == pytest.approx(sample.tconfint_mean(), abs=found.se / 20)
    (lead,), welch = raw.differences, CompareMeans(*samples[::-1]).tconfint_diff(usevar="unequal")
    assert (lead.low, lead.high) == pytest.approx(welch, abs=lead.se / 20)
    centred = xs[:, 0] - xs.mean()
    lin = sm.OLS(y, np.column_stack([arms, np.ones(1500), centred, arms * centred])).fit(
        cov_type="HC2"
    )
    (adjusted,) = allocator.analyse().differences
    assert adjusted.value == pytest.approx(lin.params[0], abs=lin.bse[0] / 4)
    assert adjusted.se == pytest.approx(lin.bse[0], rel=0.04) and adjusted.se < 0.9 * lead.se


@pytest.mark.parametrize("rates", [(0.1, 0.3), (0, 0.2), (0, 0)])
def test_a_share_has_wilsons_interval_even_with_no_events(rates):
    rng = np.random.default_rng(0)
    allocator, arms, y = experiment(
        fn.Mean(), rng.random((400, 1)), 1.0 * (rng.random((400, 2)) < rates)
    )
    found, counts = (
        allocator.analyse(adjust=False),
        [(y[arms == a].sum(), (arms == a).sum()) for a in (0, 1)],
    )
    for one, count in zip(found.arms, counts, strict=True):
        assert (one.low, one.high) == pytest.approx(
            proportion_confint(*count, method="wilson"), abs=0.003
        )
    newcombe = confint_proportions_2indep(*counts[1], *counts[0], method="newcomb")
    assert found.differences[0][3:5] == pytest.approx(newcombe, abs=0.004)
    assert found.arms_differ == (rates[1] > 0) and not found.heterogeneous


@pytest.mark.parametrize(
    "functional", [fn.GiniWelfare(), fn.CVaR(), fn.Gini(), fn.Quantile()], ids=lambda f: f.name
)
def test_with_explore_at_one_errors_are_the_bootstraps(functional):
    rng, draws = np.random.default_rng(1), 1000
    allocator, arms, y = experiment(
        functional, rng.random((3000, 1)), rng.beta(2, [5, 3], (3000, 2))
    )
    # A quantile's bootstrap rests on about the root of n rows, and so does our error.
    doubt = (1 / (2 * draws) + isinstance(functional, fn.Quantile) / 1500**0.5 / 4) ** 0.5
    for found in allocator.analyse(adjust=False).arms:
        own = y[arms == found.arm]
        error = np.std([functional(rng.choice(own, len(own))) for _ in range(draws)])
        assert found.value == pytest.approx(plain.value(functional, own))
        assert [found.se, (found.high - found.low) / 3.92] == pytest.approx(
            [error] * 2, rel=4 * doubt
        )


@pytest.mark.parametrize(("level", "size"), [(0.5, 100), (0.5, 400), (0.1, 400), (0.9, 1000)])
def test_a_quantiles_interval_is_woodruffs(level, size):
    """Outcomes are evenly spaced, so the ends are known to a row or a level."""
    y = np.repeat((np.arange(size) + 0.5) / size, 2)
    rows = Assigned(np.zeros((len(y), 0)), np.arange(len(y)) % 2, y, np.full(len(y), 0.5))
    found = Experiment(fn.Quantile(level=level), rows, (), 2).compare(adjust=False).values[0]
    woodruff = 2 * 1.96 * np.sqrt(level * (1 - level) / size)
    assert found.high - found.low == pytest.approx(woodruff, abs=max(1 / size, 0.003))


@pytest.mark.parametrize("gap", [40, 1e6])
def test_an_arms_interval_owes_nothing_to_how_far_off_another_is(gap):
    rng = np.random.default_rng(0)
    ys = rng.uniform(0, 10, (600, 2)) + np.array([0, gap])
    allocator, arms, y = experiment(fn.Mean(support=(0, 2 * gap)), rng.random((600, 1)), ys)
    for one in allocator.analyse(adjust=False).arms:
        student = DescrStatsW(y[arms == one.arm]).tconfint_mean()
        assert (one.low, one.high) == pytest.approx(student, abs=one.se / 20)


def test_nobody_below_the_line_does_not_prove_that_nobody_is():
    rng, headcount = np.random.default_rng(0), fn.Headcount(support=(0, 500), line=100)
    allocator = experiment(headcount, rng.random((60, 1)), rng.uniform(101, 300, (60, 2)))[0]
    for one in allocator.analyse().arms:
        wilson = proportion_confint(0, one.outcomes, method="wilson")
        assert (one.low, one.high) == pytest.approx(wilson, abs=1e-9)


def test_arms_that_are_named_by_numbers_are_found_by_name():
    allocator = Allocator(fn.Mean(), partitions.Single(), [1, 2], explore=1)
    allocator.replay(np.zeros(40), np.tile([0.25, 0.75], (40, 1)))
    assert [allocator.analyse().arms[name].value for name in (1, 2)] == pytest.approx([0.25, 0.75])


def test_weighting_removes_the_bias_of_who_got_which_arm():
    population, rng = crossing(fn.GiniWelfare()), np.random.default_rng(0)
    xs, ys, _ = population.draw(20_000, 1, rng)
    allocator, arms, y = experiment(population.functional, xs, ys, explore=0.2)
    found = allocator.analyse({"left": lambda x: x[0] < 0.5, "nobody": lambda x: False})
    for one, left, truth in zip(
        found.arms, found.groups["left"].arms, true_scores(population, 1), strict=True
    ):
        assert truth == pytest.approx(population.functional(ys[:, one.arm]), abs=0.008)
        assert (
            abs(one.value - truth)
            < 4 * one.se
            < (population.functional(y[arms == one.arm]) - truth)
        )
        assert abs(left.value - population.functional(ys[xs[:, 0] < 0.5, one.arm])) < 4 * left.se
    assert found.groups["left"].arms_differ and not found.groups["nobody"].arms
    assert found.heterogeneous and {one.arm for one in found.rule} == {0, 1}
    assert "No estimates in the group 'nobody'" in str(found) and "one look" in str(found)


@pytest.mark.slow
@pytest.mark.kernels
def test_outcomes_that_one_arm_still_awaits_bias_no_arm():
    rng = np.random.default_rng(0)
    allocator = Allocator(fn.Mean(), partitions.Cubic(d=1, per_axis=2), explore=0.3)
    for x in rng.random(5000):
        if (arm := allocator.assign([x])) == 0 or rng.random() < 0.3:
            allocator.observe([x], arm, x if arm else 1 - x)
    found = allocator.analyse()
    assert all(abs(one.value - 0.5) < 4 * one.se < 0.02 for one in found.arms)
    assert f"still awaited: {found.awaited:,}." in str(found) and found.awaited > 1000


def test_the_documented_example(capsys):
    page = (Path(__file__).parents[2] / "docs/guides/experiments.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert re.search(r"age < 4\d: training", capsys.readouterr().out)


def test_it_refuses_without_fair_draws_or_outcomes():
    with pytest.raises(InvalidInput, match=r"explore=0 an arm may have had no chance"):
        Allocator(fn.Mean(), partitions.Single()).analyse()
    with pytest.raises(InvalidInput, match="has 0 outcomes"):
        Allocator(fn.Mean(), partitions.Single(), explore=0.2).analyse()


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_random_start_is_level_and_cannot_be_foreseen(setting):
    policy, partition = SETTINGS[setting]
    runs = [Allocator(fn.Mean(), partition, 3, policy, seed=k, random_start=True) for k in (0, 1)]
    first, second = (np.array([run.assign([0.1]) for _ in range(300)]) for run in runs)
    assert np.ptp(np.bincount(first)) <= 4  # a fair die's is typically 16
    for guesses in (second, np.arange(300) % 3):
        assert abs((first == guesses).mean() - 1 / 3) < 4 * (2 / 9 / 300) ** 0.5


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_silent_arm_gets_its_fair_share_and_a_warning(setting):
    (policy, partition), rng, given = (
        SETTINGS[setting],
        np.random.default_rng(0),
        collections.Counter(),
    )
    allocator = Allocator(fn.Mean(), partition, 3, policy, explore=0.1)
    with pytest.warns(UserWarning, match="Arm 2 has had .* no outcome") as caught:
        for x in rng.random((1500, 1)):
            given[arm := allocator.assign(x)] += 1
            if arm != 2:
                allocator.observe(x, arm, rng.random())
    assert len(caught) == 1 and abs(given[2] - 500) < 2 * (1500 * 2 / 9) ** 0.5
    assert sum(state.pending[2] for state in allocator.bins()) == given[2] * (setting != "python")
