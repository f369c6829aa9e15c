"""Limits and bounds on problems that a user wrote, whose truth is known by hand."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks import known_models
from benchmarks.own_models import Curved, Earnings
from fucbcore import covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.base.errors import InvalidInput
from fucbcore.base.notes import NoteKind
from fucbcore.partitions.schemes import Epoch
from fucbcore.populations.stated import Stated
from fucbcore.populations.steepness import measured_floors
from fucbcore.simulation import Engine, Simulation
from fucbcore.theory import verdicts
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.limits import examine, predicted_limits
from fucbcore.theory.prediction import predict
from fucbcore.theory.starvation import least_rarity
from tests.fucbcore.catalogue import simulation
from tests.fucbcore.test_engines import losses
from tests.fucbcore.test_prediction import plain_shares

MEAN, BERNOULLI = fn.Mean(), families.Bernoulli()


class Gap(scenarios.Scenario):
    """Two arms that are `gap(x)` apart."""

    gap: object

    def theta(self, x, setting):
        return 0.5 + np.outer(self.gap(x), [-0.5, 0.5])


def signed(u, power):
    return np.sign(u) * np.abs(u) ** power


def two_regions(share, main=lambda u: signed(u, 2), small=lambda u: u**4):
    """Return a gap with one shape on `share` of the subjects, and another on the rest."""

    def gap(x):
        x, rest = x[:, 0], 1 - share
        return 0.8 * np.where(x < rest, main(2 * x / rest - 1), small(2 * (x - rest) / share - 1))

    return gap


def flat(x):
    u = 2 * x[:, 0] - 1
    return 0.8 * np.sign(u) * np.exp(1 - 1 / np.maximum(np.abs(u), 1e-3))


def on_gap(gap, functional=MEAN, **keys):
    return simulation(functional, BERNOULLI, scenario=Gap(gap=gap), **keys)


def bounds(run, horizons=()):
    return Bounds(run, run.population, horizons)


def wide(gamma):
    return {"partition": partitions.Cubic(gamma=gamma)}


def flat_stretch(x):
    """A boundary along x_2 = 0.4, which is flatter on a hundredth of its length."""
    power = np.where(np.abs(x[:, 0] - 0.7) < 0.005, 4, 2)
    return signed(x[:, 1] - 0.4, power)


EDGE = {"covariates": covariates.Tilted(tilt=0.999)}
ISLAND = two_regions(1e-3, lambda u: signed(u, 4), lambda u: 2 * np.abs(u) - 1)
JUMP = two_regions(1e-3, small=lambda u: np.sign(np.abs(u) - 0.5))
SHARP = {
    **{f"a flatter touch on {s}": (two_regions(s), {}, 7 / 12) for s in (0.1, 0.01, 0.001)},
    "a thin edge": (lambda x: 0.8 * x[:, 0] ** 4, EDGE, 7 / 12),
    "one flat side": (lambda x: np.where((u := x[:, 0] - 0.4) < 0, u, u**4), {}, 7 / 12),
    "beside exact ties": (lambda x: (x[:, 0] - 0.4).clip(0) ** 3, {}, 5 / 9),
    "a flat stretch": (flat_stretch, {"d": 2}, 11 / 16),
    "a point": (lambda x: ((x - 0.4) ** 2).sum(axis=1) ** 3 / 2, {"d": 3}, 0.7),
    "a saddle": (lambda x: (x[:, 0] - 0.4) * (x[:, 1] - 0.55), {"d": 2}, 1 / 2),
    "a small jump": (JUMP, {}, 2 / 3),
    "wide bins, an angle": (lambda x: x[:, 0] - 0.37, wide(2), 3 / 5),
    "wide bins, a flat crossing": (lambda x: signed(x[:, 0] - 0.37, 4), wide(2), 1 / 2),
    "wide bins, a small steep island": (ISLAND, wide(2), 3 / 5),
    # N = n^(6/7), and only the bins at the touch explore, each with a gap of h^2.
    "wide bins, a touch": (lambda x: (x[:, 0] - 0.37) ** 2, wide(3), 2 / 7),
}


@pytest.mark.parametrize("name", SHARP)
def test_the_limit_is_that_of_the_deciding_region(name):
    gap, keys, truth = SHARP[name]
    limit = predicted_limits(on_gap(gap, **keys)).regret
    assert abs(limit.exponent - truth) <= limit.error + 1e-4 < verdicts.TOLERANCE


@pytest.mark.parametrize(
    ("gap", "d", "truth"),
    [
        (flat, 1, 2 / 3),
        (lambda x: (x[:, 0] * x[:, 1]) ** 4, 2, 11 / 16),
        (lambda x: (x[:, 0] - 0.4) ** 2 + (x[:, 1] - 0.5) ** 8, 2, 1 - 1.625 / 4),
        *(
            (lambda x, k=k: (((x - 0.4) / [1, k]) ** 2).sum(axis=1) ** 2, 2, 5 / 8)
            for k in (3, 10, 30)
        ),
        (lambda x: 2 * ((x[:, 1] - 0.52) ** 2 - (x[:, 0] - 0.47) ** 4), 2, 9 / 16),
        (lambda x: 2 * ((x[:, 1] - 0.52) ** 2 - (x[:, 0] - 0.47) ** 3), 2, 13 / 24),
        (lambda x: (x[:, 1] - 0.52) * (x[:, 1] - 0.52 - 2 * (x[:, 0] - 0.47) ** 2), 2, 9 / 16),
        (lambda x: (x[:, 1] - 0.52) ** 2 + (x[:, 0] - 0.47) ** 4, 2, 9 / 16),
        (lambda x: 4 * (x - [0.47, 0.55, 0.5]).prod(axis=1), 3, 3 / 5),
        (lambda x: (u := np.abs(x[:, 0] - 0.4)) ** 2 / (1 - np.log(u + 1e-300)), 1, 1 / 2),
    ],
    ids=[
        "flattest",
        "a log of ties",
        "a valley",
        "oval",
        "narrow",
        "needle",
        "a tacnode",
        "a cusp",
        "a tangent",
        "two powers",
        "three planes",
        "a log of gaps",
    ],
)
def test_the_interval_reaches_as_far_as_a_drifting_power(gap, d, truth):
    limit = predicted_limits(on_gap(gap, d=d)).regret
    assert abs(limit.exponent - truth) <= limit.error < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_models_get_their_limit_and_no_false_margin(seed):
    made = known_models.problem(seed)
    keys = {"d": made.d, "arms": made.arms, "alpha": made.alpha}
    keys["covariates"] = covariates.Tilted(tilt=made.tilt)
    run = simulation(MEAN, BERNOULLI, scenario=known_models.Surfaces(seed=seed), **keys)
    limit, rate = predicted_limits(run).regret, bounds(run).rates["upper_rate"]
    assert abs(limit.exponent - made.exponent) <= limit.error + 1e-4
    assert rate >= made.exponent - 1e-9


class Restarting(partitions.Cubic):
    def epochs(self, n, space, gamma):
        count = math.isqrt(n)
        return [Epoch(n // count, n // count, self.bins(n // count, space, gamma))] * count


@pytest.mark.parametrize(
    ("gap", "keys", "reason"),
    [
        (two_regions(0.01, lambda u: u, lambda u: 1e-10 + 0 * u), {}, "gaps below 4e-08"),
        (two_regions(1e-3), {"d": 2, "partition": partitions.Cubic(per_axis=[None, 1])}, "small"),
        (two_regions(0.1), {"partition": Restarting()}, "restarts"),
    ],
    ids=["precision", "a small region on far horizons", "restarts"],
)
def test_a_limit_that_cannot_be_told_is_withheld_with_the_reason(gap, keys, reason):
    limits, (note,) = examine(on_gap(gap, **keys))
    assert limits.regret is None and note.kind == NoteKind.WITHHELD and reason in note


def test_starvation_is_as_rare_as_hoeffding_says_and_a_large_enough_c_keeps_its_limit():
    run = simulation(fn.Mean(lipschitz=0.6), BERNOULLI)
    assert least_rarity(run.population, run.rule.target, 1) == pytest.approx(2, rel=0.02)
    limits, (note,) = examine(run)
    assert limits.regret.exponent == pytest.approx(0.5, abs=0.003)
    assert "gaps of 4e-08" in note and "1e-03 of the subjects" in note


@pytest.mark.parametrize(
    ("per_axis", "bins", "truth"),
    [([20, 1], 20, 0), ([21, 1], 21, 1), ([1, 20], 20, 1), ([None, 1], 10, 0.5)],
)
def test_each_covariate_can_have_its_own_number_of_bins(per_axis, bins, truth):
    run = simulation(MEAN, BERNOULLI, d=2, partition=partitions.Cubic(per_axis=per_axis))
    limit = predicted_limits(run).regret
    assert run.epochs(1000)[0].bins.bins == bins and bounds(run).rates["upper_rate"] is None
    assert limit.exponent >= 0 and abs(limit.exponent - truth) <= limit.error + 1e-3 < 0.01


@pytest.mark.parametrize("per_axis", [[], [0, 1], [2.5, 1], ["a"], [[2], 1]])
def test_a_bad_list_of_bins_is_refused(per_axis):
    with pytest.raises(InvalidInput, match="per_axis="):
        partitions.Cubic(per_axis=per_axis)


class Local(scenarios.Scenario):
    def theta(self, x, setting):
        return Gap(gap=lambda x: 0.8 * setting.n ** (-1 / 6) * signed(2 * x[:, 0] - 1, 2)).theta(
            x, setting
        )

    def theta_margin(self, setting):
        return (0.8 * setting.n ** (-1 / 6)) ** -0.5


class Unpacking(scenarios.Crossing):
    def theta(self, x, setting):
        n, *_ = setting
        return 0.5 + (super().theta(x, setting) - 0.5) * n ** (-1 / 6)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [Local(), Unpacking()], ids=lambda one: one.name)
def test_a_scenario_that_reads_n_is_followed_at_each_n(scenario):
    run = simulation(MEAN, BERNOULLI, scenario=scenario)
    assert run.population.uniform_loss(10**9).regret == pytest.approx(10**7.5 * 0.8 / 6, rel=1e-3)
    means, errors = losses(run, 10**7, 4)
    assert abs(means[0] - predict(run, 10**7).regret) < 4 * errors[0] + 0.01 * means[0]
    limit = predicted_limits(run).regret
    assert abs(limit.exponent - 7 / 12) <= limit.error < 0.07
    assert bounds(run, [10**7]).rates["upper_rate"] == pytest.approx(2 / 3)


class Coarse(partitions.Cubic):
    def size(self, n, d, gamma):
        return 2 * math.ceil(n ** (1 / 5) / 2) + 1


class Root(families.Family):
    """Its cdfs move with the fourth root of theta - 1/2."""

    def unit_cdf(self, z, theta):
        upper = 0.5 + 0.5 * signed(2 * theta - 1, 0.25)
        return (1 - upper) * np.clip(2 * z, 0, 1) + upper * np.clip(2 * z - 1, 0, 1)

    def unit_draw(self, theta, rng):
        upper = 0.5 + 0.5 * signed(2 * theta - 1, 0.25)
        return (rng.random(theta.shape) + (rng.random(theta.shape) < upper)) / 2


class Bent(families.Beta):
    def unit_cdf(self, z, theta):
        return super().unit_cdf(z, theta**2)

    def unit_draw(self, theta, rng):
        return super().unit_draw(theta**2, rng)


class Tripled(fn.Mean):
    @staticmethod
    def terms(y, p):
        return 3 * (y - p.low), 0.0


class Rising(covariates.Covariates):
    """It inherits the density bounds (1, 1)."""

    power: float = 2

    def cdf(self, x):
        return x**self.power

    def quantile(self, shares):
        return shares ** (1 / self.power)


class Steepening(scenarios.Scenario):
    def theta(self, x, setting):
        return 0.5 + np.outer(np.tanh(setting.n**0.1 * (x[:, 0] - 0.4)), [-0.4, 0.4])


@pytest.mark.parametrize(
    ("keys", "missing", "reason"),
    [
        ({"partition": Coarse()}, "upper_rate", "Corollary 3.2"),
        ({"partition": partitions.Cubic(gamma=2)}, "upper_rate", "Corollary 3.2"),
        ({"partition": Restarting()}, "upper_rate", "Corollary 3.2"),
        ({"family": Root(), "alpha": 1}, "upper_rate", "not Hölder"),
        ({"scenario": Gap(gap=lambda x: x[:, 0] ** 0.7 - 0.5)}, "upper_rate", "not Hölder"),
        ({"scenario": Gap(gap=JUMP)}, "upper_rate", "not Hölder"),
        ({"scenario": Steepening()}, "upper_rate", "grows with n"),
        ({"functional": Tripled()}, "upper_rate", "more than C allows"),
        ({"family": Bent()}, "lower_rate", "Assumption 2.4"),
        ({"covariates": Rising()}, "lower_rate", "uniform covariates"),
        ({"covariates": Rising()}, "suboptimal_upper_rate", "no floor"),
        ({"covariates": Rising(power=0.5)}, "upper_rate", "no ceiling"),
        ({"scenario": Gap(gap=two_regions(1e-3))}, "suboptimal_upper_rate", "Assumption 3.6"),
        ({"scenario": Gap(gap=flat), "alpha": 0.05}, "suboptimal_upper_rate", "Assumption 3.6"),
    ],
)
def test_nothing_is_inherited_that_does_not_hold_for_what_runs(keys, missing, reason):
    found = bounds(simulation(**{"functional": MEAN, "family": BERNOULLI} | keys))
    assert found.rates[missing] is None and reason in " ".join(found.notes)


def test_what_does_hold_is_found_without_being_stated():
    measured = bounds(on_gap(lambda x: 0.8 * signed(2 * x[:, 0] - 1, 2)))
    assert measured.rates["upper_rate"] == 0.5 and 1.6 <= measured.holder < 1.7

    class Upper(scenarios.Scenario):
        def theta(self, x, setting):
            return 0.8 + np.outer(x[:, 0] - 0.4, [-0.2, 0.2])

    # These arms keep away from the family's cusp, so their cdfs are Lipschitz.
    assert bounds(simulation(MEAN, Root(), scenario=Upper())).rates["upper_rate"] == 0.5
    assert fn.Mean().of_law(Bent().law(0.5)) == pytest.approx(
        MEAN.of_law(families.Beta().law(0.25))
    )


def test_a_cusp_of_the_family_decides_the_bias():
    limit = predicted_limits(simulation(MEAN, Root(), alpha=1)).regret
    assert abs(limit.exponent - (1 - 1.25 / 3)) <= limit.error < 0.02


def test_a_scenario_places_its_subjects_and_then_has_no_theory():
    class Crowded(scenarios.Crossing):
        def placed(self, x):
            return x / 4

    run = simulation(MEAN, BERNOULLI, scenario=Crowded())
    assert run.population.draw(100, 1, np.random.default_rng(0)).x.max() <= 0.25
    assert run.population.uniform_loss(1).regret == pytest.approx(0.4 * 7 / 12, rel=1e-4)
    assert not run.is_binwise and predict(run, 1000) is None
    with pytest.raises(InvalidInput, match=r"Crowded\.placed"):
        simulation(MEAN, BERNOULLI, scenario=Crowded(), engine="binwise")


def test_a_reach_that_hides_regret_is_refused():
    class Short(scenarios.Crossing):
        def reach(self, setting):
            return 0.5

    with pytest.raises(InvalidInput, match=r"Short\.reach returned 0\.5"):
        simulation(MEAN, BERNOULLI, scenario=Short()).check(100)


def on_model(model, kind=fn.Mean, engine="binwise", partition=None, **keys):
    functional = kind(support=model.support, **keys)
    population = Stated(functional=functional, stated=model, d=model.fewest_covariates)
    return Simulation(
        population=population,
        policy=policies.FUCB(),
        partition=partition or partitions.Cubic(),
        engine=Engine(kind=engine),
    )


class Shifted(scenarios.Model):
    support = (-6, 6)

    def laws(self, x):
        return [stats.norm(0, 1), stats.norm(signed(2 * x[:, 0] - 1, 2), 1)]


def test_a_models_prediction_limit_and_constants_are_those_worked_out_by_hand():
    run = on_model(Shifted())
    edges, per_bin = np.linspace(-1, 1, 101), 1e4
    gaps = np.abs(np.diff(np.abs(edges) ** 3 / 3) / np.diff(edges))
    width = 12 * math.sqrt((2 + math.sqrt(2)) * math.log(per_bin) / 2 / per_bin)
    wrong = per_bin * np.array([plain_shares(np.array([0, gap / width]))[1] for gap in gaps])
    assert predict(run, 10**6).regret == pytest.approx(wrong @ gaps, rel=1e-3)
    limit, found = predicted_limits(run).regret, bounds(run)
    assert abs(limit.exponent - 0.5) <= limit.error < 0.005
    assert (found.rates["upper_rate"], found.rates["lower_rate"]) == (0.5, 0.5)
    assert 1 <= found.holder / (4 * stats.norm.pdf(0)) < 1.06 and 1 <= found.margin < 1.25
    assert run.population.line_slope == pytest.approx(2, rel=0.01)
    assert found.lower_bound(10**6) < wrong @ gaps < found.upper_bound(10**6)


@pytest.mark.slow
@pytest.mark.parametrize(("holder", "margin"), [(1.7, 1.1), (1.5, 0.9)], ids=["true", "false"])
def test_a_models_own_constants_are_used_only_if_they_hold(holder, margin):
    class Claiming(Shifted):
        holder_constant, margin_constant = holder, margin

    found, is_true = bounds(on_model(Claiming())), holder > 1.6
    assert (found.holder == holder, found.margin == margin) == (is_true, is_true)
    assert (
        ("own Hölder" in " ".join(found.notes))
        == ("own margin" in " ".join(found.notes))
        != is_true
    )


def test_a_quantiles_constant_is_measured_and_a_false_floor_gets_no_bound():
    population = on_model(Earnings()).population
    floor = measured_floors(population, fn.Quantile(support=(0, 60)))["min_density"]
    # Half of the mass of N(20, 3), moved to the top, takes the median from 20 to 60.
    assert 80 <= 1 / floor < 1.15 * 80
    for density, holds in ((floor, True), (1 / 60, False)):
        found = bounds(on_model(Earnings(), fn.Quantile, min_density=density))
        assert (found.upper_bound(10**6) is not None) == holds
    assert not measured_floors(population, fn.CVaR(support=(0, 60)))  # which has a C without it
    least_mean = measured_floors(population, fn.Gini(support=(0, 60)))["min_mean"]
    assert 19 < least_mean <= 20


def test_a_quantile_of_counts_has_no_floor():
    class Counts(scenarios.Model):
        support = (0, 20)

        def laws(self, x):
            return [stats.poisson(4), stats.poisson(2 + 5 * x[:, 0])]

    assert not measured_floors(on_model(Counts()).population, fn.Quantile(support=(0, 20)))


def test_a_models_bin_is_scored_by_its_average_law():
    run = on_model(Earnings(), fn.Quantile, min_density=0.01)
    nodes = (np.arange(32) + 0.5).reshape(32, 1, 1) / 32
    theta = run.population.thetas(nodes, 1)
    law = Earnings().laws(nodes[:, 0])[1]
    exact = optimize.brentq(lambda y: law.cdf(y).mean() - 0.5, 0, 60)
    score = run.population.box_scores(run.rule.target, nodes, theta)[1, 0]
    assert abs(score - exact) < 0.01 < 0.05 < abs(theta[1].mean() - exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keys"),
    [(fn.Mean, {}), (fn.Quantile, {"min_density": 0.05}), (fn.CVaR, {}), (fn.GiniWelfare, {})],
)
@pytest.mark.parametrize("per_axis", [None, 2, 12])  # by subject, on trajectories, and by averages
def test_the_engines_and_the_prediction_agree_on_a_model(kind, keys, per_axis):
    partition, n = partitions.Cubic(per_axis=per_axis), 10**5 // (1 if per_axis else 2)
    runs = [on_model(Curved(), kind, e, partition, **keys) for e in ("binwise", "sequential")]
    (binwise, one), (sequential, other) = (losses(run, n, 12) for run in runs)
    assert (np.abs(binwise - sequential) < 4 * np.hypot(one, other)).all()
    assert (np.abs(sequential - predict(runs[1], n)) < 4 * other + 0.03 * sequential).all()


def test_crossing_boundaries_add_a_logarithm_that_breaks_the_margin():
    run = on_gap(lambda x: (x[:, 0] - 0.37) * (x[:, 1] - 0.59), d=2, alpha=1)
    assert predicted_limits(run).regret.log_power == pytest.approx(3, abs=0.02)
    assert bounds(run).margin is None


def test_far_horizons_allow_for_the_logarithm_of_a_crossing_at_an_angle():
    run = on_gap(lambda x: x[:, 0] - 0.4142, d=2, partition=partitions.Cubic(per_axis=[None, 1]))
    limit = predicted_limits(run).regret
    assert abs(limit.exponent - 1 / 3) <= limit.error < 0.05 and limit.log_power is None


@pytest.mark.slow
def test_a_target_that_is_the_same_for_all_laws_has_no_prediction():
    class Spreading(scenarios.Model):
        support = (0, 1)

        def laws(self, x):
            return [stats.uniform(0.4, 0.2), stats.uniform(0.3 - x[:, 0] / 5, 0.4 + 0.4 * x[:, 0])]

    parts = on_model(Spreading(), fn.CVaR).given_arguments()
    run = Simulation(**parts | {"target": fn.Mean()})
    assert predict(run, 1000) is None and run.replicate(1000, 0, 0).regret > 0
