"""Limits, margins and verdicts, on models whose truth is known."""

import numpy as np
import pytest

from fucbcore import covariates, families, partitions, scenarios
from fucbcore import functionals as fn
from fucbcore.partitions.grids import CutAxis, EvenAxis
from fucbcore.theory import verdicts
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.exponents import Estimate, Fit, is_skewed, measured_limit
from fucbcore.theory.growth import Limit
from fucbcore.theory.limits import predicted_limits
from fucbcore.theory.verdicts import Evidence, judge
from tests.fucbcore.catalogue import simulation

MEAN, BERNOULLI, BETA = fn.Mean(), families.Bernoulli(), families.Beta()
MULTISCALE = {"scenario": scenarios.Multiscale(), "gamma": 0.5}


class Own(scenarios.Scenario):
    """Two arms at 1/2 -+ tilt(x), whatever gamma and alpha say."""

    tilt: object
    claims: float | None = None

    def theta(self, x, setting):
        return 0.5 + np.outer(self.tilt(x), [-1, 1])

    def holder(self, setting):
        return 3.0

    def theta_margin(self, setting):
        return self.claims


class Listed(partitions.Cubic):
    def axis(self, column, n, space, gamma):
        return CutAxis(np.linspace(0, 1, self.size(n, space.d, gamma) + 1)[1:-1])


class InNumPy(partitions.Cubic):
    """NumPy takes no whole number beyond 2^64."""

    def axis(self, column, n, space, gamma):
        return EvenAxis(int(np.cbrt(n)))


class Shifting(scenarios.Crossing):
    depends_on_horizon = True

    def theta(self, x, setting):
        return super().theta(x, setting) + 0.01 / np.log(setting.n + 1)


def cubed(x):
    return (x[:, -1] - 0.37) ** 3


def disc(x):
    return 0.3 * (np.hypot(x[:, 0] - 0.5, x[:, 1] - 0.5) - 0.3)


# With N subjects a bin, exploration costs n (ln N / N)^((1 + a) / 2) for the margin exponent a.
# On `multiscale` bins of side h have the bias n h^(gamma (1 + alpha)).
KNOWN = {
    "the paper's": ({}, 0.5, 0.75),
    "d=3": ({"d": 3}, 0.7, 0.75),
    "d=30": ({"d": 30}, 1 - 1.5 / 32, 0.75),
    "bins too fine": ({"partition": partitions.Cubic(gamma=0.7)}, 0.5625, 0.75),
    "tilts below their floor": ({"alpha": 0.05}, 0.65, 0.525),
    "alpha=1": ({"alpha": 1}, 1 / 3, 2),
    "doubling": ({"partition": partitions.Doubling(), "arms": 4}, 0.5, 0.75),
    "tilted": ({"covariates": covariates.Tilted(), "scenario": scenarios.Smooth()}, 0.5, 0.75),
    "a curve that turns": ({"functional": fn.Kolm(), "family": BETA}, 0.5, 0.75),
    "gaps of second order": ({"functional": fn.Variance(), "arms": 4}, 1 - 1.25 / 3, 0.625),
    "multiscale": (MULTISCALE, 0.625, 0.75),
    "multiscale, d=2": ({**MULTISCALE, "d": 2, "gamma": 1, "alpha": 0.75}, 0.5625, 0.875),
    "half gamma": ({**MULTISCALE, "partition": partitions.Cubic(gamma=0.25)}, 0.75, 0.75),
    "twice gamma": ({**MULTISCALE, "partition": partitions.Cubic(gamma=1)}, 0.75, 0),
    "a bit coarse": ({**MULTISCALE, "partition": partitions.Cubic(gamma=0.6)}, 1 - 0.75 / 2.2, 0),
    "own, in the last covariate": ({"scenario": Own(tilt=cubed), "d": 2}, 2 / 3, 2 / 3),
    "own, a disc": ({"scenario": Own(tilt=disc), "d": 2}, 0.5, 2),
    "own, apart": ({"scenario": Own(tilt=lambda x: 0.1 + 0.2 * x[:, 0])}, 1 / 3, 1),
    "own, level": ({"scenario": Own(tilt=lambda x: np.full(len(x), 0.1))}, 1 / 3, 1),
    "own bins": ({"partition": Listed()}, 0.5, 0.75),
    "own bins, for moderate n": ({"partition": InNumPy()}, 0.5, 0.75),
    "a model for moderate n": ({"scenario": Shifting(), "partition": partitions.Single()}, 1, 0),
    "one bin": ({"partition": partitions.Single()}, 1, 0),
    "a cut on the crossing": ({"partition": partitions.Cubic(per_axis=2)}, 0, 1),
    "a bin across it": ({"partition": partitions.Cubic(per_axis=47)}, 1, 0),
    "the wrong target": (
        {"functional": fn.CVaR(), "family": families.Risky(), "target": MEAN}, 1, 0
    ),
    "a target that agrees": ({"target": fn.GiniWelfare()}, 0.5, 0.75),
    "a category ignored": (
        {
            "scenario": scenarios.Smooth(),
            "covariates": covariates.Mixed(),
            "partition": partitions.Cubic(discrete="ignore"),
        },
        1,
        0,
    ),
    "bumps": ({"scenario": scenarios.Bumps(), "d": 2}, 0.625, 0),
}  # fmt: skip


@pytest.mark.parametrize("name", KNOWN)
def test_the_predictions_limit(name):
    keys, exponent, log_power = KNOWN[name]
    limit = predicted_limits(simulation(**{"functional": MEAN, "family": BERNOULLI} | keys)).regret
    assert abs(limit.exponent - exponent) <= limit.error + 1e-4 < verdicts.TOLERANCE
    assert limit.log_power == pytest.approx(log_power, abs=0.03)


@pytest.mark.parametrize("gamma", [0.25, 0.4])
def test_bias_on_a_fractal_is_found(gamma):
    # A share h^gamma of the bins hold a crossing, and their gaps are that to the power 1 / alpha.
    keys = {"scenario": scenarios.Rough(), "gamma": gamma, "alpha": 0.75}
    run = simulation(MEAN, BERNOULLI, partition=partitions.Cubic(gamma=1), **keys)
    limit = predicted_limits(run).regret
    assert abs(limit.exponent - (1 - gamma * (1 + 1 / 0.75) / 3)) <= limit.error < 0.08


@pytest.mark.parametrize(("slope", "power"), [(4e-4, 2), (3e-3, 2), (3e-3, 2.5), (1e-3, 3)])
def test_a_flat_crossing_that_turns_out_to_be_an_angle(slope, power):
    def tilt(x):
        u = 2 * x[:, 0] - 1
        return 0.4 * np.sign(u) * np.abs(u) ** power + slope * u / 2

    limit = predicted_limits(simulation(MEAN, BERNOULLI, scenario=Own(tilt=tilt))).regret
    assert abs(limit.exponent - 1 / 3) <= limit.error


def test_gaps_that_are_nearly_all_rounding_give_no_wrong_limit():
    run = simulation(MEAN, BERNOULLI, scenario=scenarios.Multiscale(), alpha=0.001)
    limit = predicted_limits(run).regret
    assert limit is None or abs(limit.exponent - (1 - 1.001 / 3)) <= limit.error


def test_the_limit_of_wrong_assignments():
    limit = predicted_limits(simulation(MEAN, BERNOULLI, d=2)).suboptimal
    assert limit[::2] == pytest.approx((0.875, 0.25), abs=0.002)


def bounds(functional=MEAN, family=BERNOULLI, **keys):
    run = simulation(functional, family, **keys)
    return Bounds(run, run.population), run.population


@pytest.mark.parametrize("name", ["Kolm", "Entropy", "Atkinson", "Gini", "Lorenz", "Schutz"])
def test_the_margin_needs_no_monotone_curve(name):
    keys = {} if name == "Kolm" else {"min_mean": 0.1}
    found, population = bounds(getattr(fn, name)(**keys), BETA)
    assert (found.rates["upper_rate"], found.is_fallback) == (0.5, False)
    gaps = population.gaps(population.draw(10**5, 1, np.random.default_rng(1))).max(axis=1)
    limits = np.geomspace(1e-7, 1, 30)
    allowed = found.margin * limits**0.5
    shares = np.array([((gaps > 0) & (gaps <= limit)).mean() for limit in limits])
    assert (shares <= allowed + 4 * np.sqrt(allowed / 10**5)).all()
    assert (shares > allowed / 2).any()


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"scenario": Own(tilt=cubed), "alpha": 0.33}, True),
        ({"scenario": Own(tilt=cubed), "alpha": 0.37}, False),
        ({"scenario": Own(tilt=cubed, claims=3), "alpha": 0.5}, False),
        ({"functional": fn.Variance(), "arms": 4}, False),
        ({"functional": fn.CVaR()}, True),
        ({"scenario": Own(tilt=lambda x: np.full(len(x), 0.1))}, True),
    ],
)
def test_the_margin_is_that_of_the_real_gaps(keys, holds):
    found = bounds(**keys)[0]
    assert (found.margin is not None, found.is_fallback) == (holds, not holds)
    assert ("Assumption 3.6" in " ".join(found.notes)) != holds


@pytest.mark.parametrize(("claims", "is_true"), [(2.0, True), (1.9, False)])
def test_a_stated_margin_constant_is_checked(claims, is_true):
    # The gap is uniform on [0, 1/2], so P(gap <= t) is 2 t.
    found = bounds(scenario=Own(tilt=lambda x: (x[:, 0] - 0.5) / 2, claims=claims), alpha=1)[0]
    assert ("break Own's own margin" in " ".join(found.notes)) != is_true


@pytest.mark.parametrize(
    ("tilt", "holds"),
    [
        (cubed, True),
        (disc, True),
        (lambda x: 0.3 * (x[:, 1] - 0.3) + 0.01 * (x[:, 1] > 1 / np.pi), False),
        (lambda x: 0.3 * np.sin(40 * x[:, 0]), False),
    ],
    ids=["cubed", "disc", "a jump", "too steep"],
)
def test_a_stated_holder_constant_is_checked(tilt, holds):
    found = bounds(scenario=Own(tilt=tilt), d=2)[0]
    assert (found.upper_bound(1000) is not None) == holds
    assert ("break its own Hölder" in " ".join(found.notes)) != holds


@pytest.mark.parametrize("drift", [0, 0.02])
def test_the_limits_interval_covers_a_known_drift(drift):
    rng, trials, per_bin = np.random.default_rng(0), 400, np.geomspace(10, 1e6, 11)
    horizons, shapes = per_bin**1.5, np.geomspace(2000, 100, 11)

    def limit():
        ratios = [
            n**drift * (1 + 0.3 / size**0.5) * rng.gamma(shape, 1 / shape, 10)
            for n, size, shape in zip(horizons, per_bin, shapes, strict=True)
        ]
        return measured_limit(Limit(0.5, 0, 0), horizons, per_bin, ratios)

    limits = [limit() for _ in range(trials)]
    covered = np.mean([limit.low < 0.5 + drift < limit.high for limit in limits])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)
    assert np.median([limit.high - limit.low for limit in limits]) < 2 * verdicts.TOLERANCE


def test_skewness_is_claimed_of_skewed_samples_only():
    rng, trials = np.random.default_rng(0), 1000
    false = np.mean([is_skewed(sample) for sample in rng.normal(size=(trials, 10))])
    found = np.mean([is_skewed(sample) for sample in rng.lognormal(0, 1.5, size=(trials, 40))])
    assert false < 0.01 + 3 * np.sqrt(0.01 / trials) and found > 0.9


def around(value, margin=0.003):
    return Estimate(value, value - margin, value + margin, margin / 2)


SLOPE_ONLY = {"limit": None, "ratio": None}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, verdicts.AGREES),
        ({"limit": around(0.48)}, verdicts.BELOW),
        ({"limit": around(0.52)}, verdicts.ABOVE),
        ({"limit": around(0.509)}, verdicts.TOO_NOISY),
        ({"limit": around(0.5, 0.02)}, verdicts.TOO_NOISY),
        ({"limit": around(0.5, 0.02)._replace(noise=0.001)}, verdicts.UNSETTLED),
        ({"limit": Estimate(0.5)}, verdicts.TOO_NOISY),
        ({"ratio": around(1.1)}, verdicts.DEPARTS),
        ({"ratio": around(1.1, 0.08)}, verdicts.TOO_NOISY),
        ({"per_bin": 900}, verdicts.TOO_SHORT),
        ({"horizons_fitted": 2}, verdicts.TOO_SHORT),
        ({"share": 0.7}, verdicts.TOO_SHORT),
        ({"share": 0.7, "limit": around(0.999)}, verdicts.ABOVE),
        ({"share": 0.97}, verdicts.NO_BETTER),
        ({"share": 0.86, "share_se": 0.04}, verdicts.TOO_NOISY),
        (SLOPE_ONLY | {"fit": Fit(0.5, 0.499, 0.501, 0.5)}, verdicts.SLOPE_NEAR),
        (SLOPE_ONLY | {"fit": Fit(0.4, 0.39, 0.41, 0.4)}, verdicts.SLOPE_BELOW),
        (SLOPE_ONLY | {"fit": Fit(0.55, 0.54, 0.56, 0.55)}, verdicts.SLOPE_ABOVE),
        (SLOPE_ONLY | {"fit": Fit(0.5, 0.4, 0.6, 0.5)}, verdicts.TOO_NOISY),
    ],
)
def test_verdicts(change, verdict):
    evidence = Evidence(Fit(0.57, 0.56, 0.58, 0.52), 3, 0.01, 0.001, 1e6, around(0.5), around(1))
    assert judge(evidence._replace(**change), 0.5, is_proved=False) == verdict


@pytest.mark.parametrize("limit", [0.5, 2 / 3])
def test_a_fallback_is_a_bound_and_never_a_match(limit):
    evidence = Evidence(Fit(), 3, 0.01, 0.001, 1e6, around(limit), around(1))
    assert judge(evidence, 2 / 3, is_proved=True, is_fallback=True) == verdicts.WITHIN_BOUND
    assert judge(evidence, 2 / 3, is_proved=False, is_fallback=True) == verdicts.NO_RATE
