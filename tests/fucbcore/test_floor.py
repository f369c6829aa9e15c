"""The floor under every policy's worst case, against the exact Bayes risk and real policies."""

import math

import numpy as np
import pytest

from fucbcore import families, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.partitions import Cubic
from fucbcore.scenarios.bumps import EPSILON, margin_constant
from fucbcore.theory.bounds import Bounds, minimax_regret, regret_rate
from fucbcore.theory.floor import floor_at, regret_floor
from tests.fucbcore.catalogue import simulation

CLASSES = [(1, 1, 0.5), (2, 1, 0.5), (3, 1, 0.5), (1, 0.5, 0.5), (2, 0.75, 0.25), (1, 1, 0)]


def bumps(resolution, d, gamma, alpha, pattern=0, **keys):
    scenario = scenarios.Bumps(resolution=resolution, pattern=pattern)
    return simulation(
        fn.Mean(), families.Bernoulli(), scenario=scenario, d=d, gamma=gamma, alpha=alpha, **keys
    )


def bayes_risk(n, resolution, d, gamma, alpha):
    """Of a policy that sees both arms' outcomes, from the law of a bump's log likelihood ratio."""
    distances = ((np.arange(2000) + 0.5) / 2000) ** (1 / d)
    gaps, mass = EPSILON / 4 * ((1 - distances) / resolution) ** gamma, resolution**-d
    steps, size = np.log((0.5 + gaps) / (0.5 - gaps)), 2**16
    places = np.rint(steps / steps.max() * 50).astype(int)
    law = np.bincount(places, 0.5 + gaps, size) + np.bincount(-places % size, 0.5 - gaps, size)
    transform = np.fft.rfft(mass * law / 2000) + 1 - mass
    times, errors = np.unique(np.linspace(0, (n - 1) ** 0.5, 60).round() ** 2), []
    for seen in times:
        chances = np.fft.irfft(transform**seen)
        errors.append(chances[size // 2 :].sum() + chances[0] / 2)
    mistakes = np.interp(np.arange(n), times, errors).sum()
    return math.ceil(resolution ** (d - gamma * alpha) - 1e-9) * mass * gaps.mean() * mistakes


@pytest.mark.parametrize(("d", "gamma", "alpha"), CLASSES)
@pytest.mark.parametrize(("n", "resolution"), [(1, 1), (10, 1), (300, 1), (2000, 2), (5000, 4)])
def test_the_floor_is_a_little_below_the_exact_bayes_risk(d, gamma, alpha, n, resolution):
    floor = floor_at(np.array([float(resolution)]), n, d, gamma, alpha).item()
    assert 0.4 < floor / bayes_risk(n, resolution, d, gamma, alpha) < 1


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_floor_is_a_million_times_the_papers_bound_and_has_its_exponent(d):
    horizons = [10**7, 10**9, 10**12, 10**18]
    floors = [regret_floor(n, d, 1, 0.5, 1) for n in horizons]
    for n, floor in zip(horizons, floors, strict=True):
        assert floor > 1e6 * minimax_regret(n, d, 1, 0.5, 1)
    slopes = np.diff(np.log(floors)) / np.diff(np.log(horizons))
    assert slopes == pytest.approx(regret_rate(d, 1, 0.5), abs=0.01)


@pytest.mark.parametrize(("d", "gamma", "alpha"), CLASSES[:-1])
@pytest.mark.parametrize("resolution", [1, 2, 3, 7, 20])
def test_the_bumps_are_in_the_theorems_class_at_any_resolution(d, gamma, alpha, resolution):
    population, rng = bumps(resolution, d, gamma, alpha).population, np.random.default_rng(0)
    x = rng.random((40_000, d))
    steps = rng.normal(size=x.shape) * np.geomspace(1e-3, 1, len(x))[:, None] / resolution
    other = (x + steps).clip(0, 1 - 1e-12)
    theta, moved = (population.theta_at(one, 1)[:, 1] for one in (x, other))
    assert (abs(theta - moved) <= np.linalg.norm(x - other, axis=1) ** gamma / 17**0.5 + 1e-9).all()
    gaps = np.sort(abs(theta - 0.5))
    gaps = gaps[gaps > 0]
    shares = np.arange(len(gaps)) / len(x)
    assert (shares <= margin_constant(d, alpha, 1) * gaps**alpha).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [policies.FUCB(), policies.FAMOSS(), policies.Thompson(), policies.ExploreCommit(factor=0.3)],
    ids=lambda policy: policy.name,
)
@pytest.mark.parametrize(("d", "n"), [(1, 20_000), (2, 50_000)])
def test_no_policy_is_below_the_floor_on_average_over_the_signs(policy, d, n):
    resolutions = np.arange(1.0, 30)
    floors = floor_at(resolutions, n, d, 1, 0.5)
    assert regret_floor(n, d, 1, 0.5, 1) == floors.max()
    # The policy is even told the bumps' own cubes.
    size = int(resolutions[floors.argmax()])
    runs = (
        bumps(size, d, 1, 0.5, k, policy=policy, partition=Cubic(per_axis=size)) for k in range(60)
    )
    regrets = np.array([run.replicate(n, k, 0).regret for k, run in enumerate(runs)])
    assert floors.max() < regrets.mean() - 2 * regrets.std() / 60**0.5
    assert regrets.mean() < 5 * floors.max()


def test_the_floor_applies_just_where_the_lower_bound_does_and_scales_with_the_line():
    def both(functional=None, **keys):
        run = simulation(functional or fn.Mean(), families.Beta(), **keys)
        bounds = Bounds(run, run.population)
        return bounds.regret_floor(10**6), bounds.lower_bound(10**6), run.population.line_slope

    floor, lower, slope = both()
    assert floor == pytest.approx(slope * regret_floor(10**6, 1, 1, 0.5, 1)) and floor > lower
    assert slope == pytest.approx(0.9 * 7 / 9, rel=1e-3)  # the distance between the ends' means
    assert both(arms=3)[:2] == both(alpha=1)[:2] == (None, None)
