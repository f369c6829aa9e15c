"""The estimators, against closed forms, statsmodels and populations whose truth is known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from fucbcore.covariates import Mixed, Space
from fucbcore.functionals import CVaR, GiniWelfare, Mean, Quantile, Variance
from fucbcore.functionals.levels import influence, spread
from fucbcore.inference import assignment
from fucbcore.inference.findings import analyse
from fucbcore.inference.sample import make_sample, roundest
from fucbcore.inference.trees import members
from fucbcore.populations.fitted import Fitted, fit_laws

WIDE = {"support": (-100, 100)}


def test_a_cut_is_the_roundest_number_between_two_values():
    pairs = [(39.87, 40.02), (17, 18), (0.123, 0.1341), (-3, 2), (19_640, 22_310), (-0.52, -0.49)]
    assert [roundest(*pair) for pair in pairs] == [40, 18, 0.13, 0, 20_000, -0.5]
    rng = np.random.default_rng(0)
    for low, high in np.sort(rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-9, 9, (500, 1))):
        assert low < roundest(low, high) <= high


def test_spreading_over_levels_keeps_each_outcome():
    outcomes, levels = np.random.default_rng(0).random(100), np.linspace(0, 1, 7) ** 2
    parts = spread(outcomes, levels).toarray()
    assert parts.min() >= 0 and parts.sum(axis=1) == pytest.approx(1)
    assert parts @ levels == pytest.approx(outcomes)


@pytest.mark.parametrize(
    ("functional", "closed_form"),
    [
        (Mean(), lambda y: y - 0.5),
        (Variance(), lambda y: (y - 0.5) ** 2 - 1 / 12),
        (GiniWelfare(), lambda y: 2 * (y - y**2 / 2 - 1 / 3)),
        (CVaR(level=0.25), lambda y: np.minimum(y - 0.25, 0) / 0.25 + 0.125),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_influence_functions_of_the_uniform_law(functional, closed_form):
    levels = (np.arange(250) + 0.5) / 250
    found = influence(functional, levels, np.full(250, 1 / 250), 1e6)
    assert found == pytest.approx(functional.sign * closed_form(levels), abs=0.01)


def test_a_medians_interval_covers_and_is_not_much_wider_than_the_textbooks():
    median, arm, intervals = Quantile(level=0.5), np.arange(400) % 2, []
    for rng in np.random.default_rng(0).spawn(100):
        found = analyse(median, make_sample(np.empty((400, 0)), [], arm, rng.random(400)))
        intervals += [one.interval for one in found.values]
    _, low, high = median.from_score(np.transpose(intervals))
    assert np.count_nonzero((low > 0.5) | (high < 0.5)) <= stats.binom.isf(1e-3, 200, 0.05)
    assert np.mean(high - low) < 1.5 * 2 * 1.96 * 0.5 / np.sqrt(200)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("is_clustered", [False, True])
def test_means_differences_and_errors_agree_with_statsmodels(is_weighted, is_clustered):
    rng = np.random.default_rng(1)
    cluster = rng.integers(60, size=900) if is_clustered else np.arange(900)
    arm, weight = cluster % 3, rng.uniform(0.5, 3, 900) if is_weighted else np.ones(900)
    y = rng.normal(size=900)[cluster] + rng.exponential(size=900) * (1 + arm)
    design = {"weight": weight, "cluster": cluster if is_clustered else None}
    found = analyse(Mean(**WIDE), make_sample(np.empty((900, 0)), [], arm, y, **design))

    fit = sm.WLS(y, np.eye(3)[arm], weight).fit(cov_type="cluster", cov_kwds={"groups": cluster})
    # Statsmodels also multiplies the variance by (n - 1) / (n - K).
    scale = np.sqrt(897 / 899)
    assert [Mean(**WIDE).from_score(one.value) for one in found.values] == pytest.approx(fit.params)
    assert [one.se for one in found.values] == pytest.approx(fit.bse * scale)
    leads = fit.t_test(np.eye(3)[2] - np.eye(3)[:2])
    assert found.best_arm == 2
    assert [one.value for one in found.leads[:2]] == pytest.approx(leads.effect)
    assert [one.se for one in found.leads[:2]] == pytest.approx(leads.sd * scale)


def test_folds_keep_clusters_whole_and_deal_out_each_arm():
    cluster = np.random.default_rng(0).integers(40, size=1000)
    sample = make_sample(np.empty((1000, 0)), [], cluster % 2, 1.0 * cluster, cluster=cluster)
    fold = sample.folds(5, np.random.default_rng(0))
    assert len(set(zip(cluster, fold, strict=True))) == 40
    for number in range(5):
        assert sample.take(fold == number).clusters_by_arm().tolist() == [4, 4]


@pytest.mark.parametrize(("slope", "is_real"), [(0, False), (0.3, True)])
def test_arm_shares_are_said_to_differ_when_they_do(slope, is_real):
    def is_claimed(rng):
        x = rng.random((1000, 3))
        arm = (rng.random(1000) < 0.5 + slope * np.sign(x[:, 1] - 0.5) / 2).astype(int)
        return len(assignment.find_imbalance(make_sample(x, [], arm, x[:, 0])).groups) > 1

    claims = sum(map(is_claimed, np.random.default_rng(0).spawn(200)))
    assert claims == 200 if is_real else claims <= stats.binom.isf(1e-3, 200, assignment.LEVEL)


def sites(effects, size=2400, seed=0):
    rng = np.random.default_rng(seed)
    age, site, arm = rng.random(size), rng.integers(len(effects), size=size), np.arange(size) % 2
    y = 2 * age + arm * np.take(effects, site) + rng.normal(size=size)
    return make_sample(np.column_stack([age, site]), [len(effects)], arm, y)


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize("most", [2, 3, 8])
def test_a_rule_has_few_groups_that_hold_everyone_once(most):
    rng = np.random.default_rng(0)
    x, arm = rng.random((8000, 2)), np.arange(8000) % 2
    y = arm * (np.sin(20 * x[:, 0]) + x[:, 1] - 0.5) + rng.normal(0, 0.3, 8000)
    sample = make_sample(x, [], arm, y)
    rule = analyse(Mean(**WIDE), sample, most).rule
    assert min(most, 5) <= len(rule) <= most
    assert (sum(members(one.group, sample) for one in rule) == 1).all()
    assert sum(one.share for one in rule) == pytest.approx(1)


def test_a_rule_can_pursue_what_the_mean_does_not_show():
    rng = np.random.default_rng(0)
    x, arm = rng.random((3000, 1)), np.arange(3000) % 2
    sample = make_sample(x, [], arm, rng.normal(size=3000) * (1 + ((x[:, 0] > 0.5) == arm)))
    assert not analyse(Mean(**WIDE), sample).heterogeneous
    found = analyse(CVaR(level=0.25, **WIDE), sample)
    truth = stats.norm.pdf(stats.norm.ppf(0.25)) / 0.25 / 2
    assert 0 < found.rule_gain.low < truth < found.rule_gain.high


def population_of(sample):
    functional, count = Mean(**WIDE), sample.scales[1].size
    places = np.column_stack([sample.x[:, 0], (sample.x[:, 1] + 0.5) / count])
    space = Space(1, Mixed(levels=[count]))
    laws = fit_laws(functional, sample, analyse(functional, sample), space, places)
    return Fitted(functional=functional, laws=laws, arms=2)


def test_the_population_keeps_each_sites_effect_and_the_baseline():
    effects = np.array([0.8, -0.8] * 4)
    population = population_of(sites(effects))
    subjects = population.draw(200_000, 1, np.random.default_rng(0))
    site, age = (subjects.x[:, 1] * 8).astype(int), subjects.x[:, 0]
    found = np.bincount(site, np.diff(subjects.outcomes)[:, 0]) / np.bincount(site)
    assert found == pytest.approx(effects, abs=4 * 2 / np.sqrt(1200))
    assert np.polyfit(age, subjects.outcomes[:, 0], 1)[0] > 1.5
    # The gaps that regret is charged by are those of the outcomes that are drawn.
    assert np.diff(population.gaps(subjects)).mean() == pytest.approx(
        -np.diff(subjects.outcomes).mean(), abs=4 * 0.8 / np.sqrt(200_000)
    )


@pytest.mark.slow
@pytest.mark.kernels
def test_the_population_makes_no_gain_of_noise():
    losses = [population_of(sites([0] * 8, 600, seed)).arm_losses(1)[0] for seed in range(20)]
    assert np.count_nonzero(np.max(losses, axis=1)) <= stats.binom.isf(1e-3, 20, 0.07)
    assert not np.min(losses, axis=1).any()
