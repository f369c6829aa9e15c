"""One contract, run over every scenario that takes its shape from gamma and alpha."""

import numpy as np
import pytest

from fucbcore import covariates, families, scenarios
from fucbcore import functionals as fn
from fucbcore.scenarios.surfaces import zigzag
from fucbcore.theory.bounds import Bounds
from tests.fucbcore.catalogue import simulation
from tests.fucbcore.test_engines import assert_agree

N, MEAN, WELFARE, BERNOULLI, BETA = (
    4000,
    fn.Mean(),
    fn.GiniWelfare(),
    families.Bernoulli(),
    families.Beta(),
)
SETTINGS = [
    (MEAN, BERNOULLI, {}),
    (WELFARE, BETA, {"d": 3, "gamma": 0.5, "alpha": 0.8}),
    (WELFARE, BERNOULLI, {"d": 2, "gamma": 0.7, "alpha": 0.25, "covariates": covariates.Tilted()}),
    (fn.CVaR(), families.Risky(), {"alpha": 1}),
    (fn.FGT(), families.TruncatedNormal(), {"arms": 3, "covariates": covariates.Mixed()}),
    (MEAN, families.Discrete(), {"arms": 20, "gamma": 0.3}),
]
NOT_SURFACES = ("Model", "Scenario", "Setting", "Irrelevant", "Regions", "Spread", "Wheel")
SCENARIOS = [getattr(scenarios, name)() for name in scenarios.__all__ if name not in NOT_SURFACES]
CASES = [
    pytest.param(functional, family, keys | {"scenario": scenario}, id=f"{scenario.name}-{number}")
    for scenario in [*SCENARIOS, scenarios.Bumps(resolution=2, height=4)]
    for number, (functional, family, keys) in enumerate(SETTINGS)
    if "arms" not in keys or not isinstance(scenario, scenarios.Bumps)
]
every_scenario = pytest.mark.parametrize(("functional", "family", "keys"), CASES)


@every_scenario
def test_holder_constant_holds(functional, family, keys):
    run, rng = simulation(functional, family, **keys), np.random.default_rng(0)
    population, size = run.population, 50_000
    first = rng.random((size, population.space.dimensions))
    second = (first + rng.normal(size=first.shape) * 10 ** rng.uniform(-7, 0, (size, 1))).clip(0, 1)
    thetas = [population.scenario.theta(x, population.setting(N)) for x in (first, second)]
    allowed = (
        Bounds(run, population).holder * np.linalg.norm(first - second, axis=1) ** population.gamma
    )
    # Integrating the value curve leaves errors of about 1e-9, and so does keeping tiny gaps apart.
    moves = np.abs(thetas[0] - thetas[1])
    assert (family.lipschitz * moves.max(axis=1) <= allowed + 1e-9).all()
    for row in np.argsort(-moves.max(axis=1) / (allowed + 1e-9))[:20]:
        one, other = (
            family.unit_cdf(np.linspace(0, 1, 401), t[row, moves[row].argmax()]) for t in thetas
        )
        assert np.abs(one - other).max() <= allowed[row] + 1e-9


@every_scenario
def test_margin_constant_holds(functional, family, keys):
    run = simulation(functional, family, **keys)
    population, size = run.population, 100_000
    subjects = population.draw(size, N, np.random.default_rng(0))
    gaps, arms = population.gaps(subjects), np.arange(size) % population.arms
    assert np.abs(population.regrets(subjects, arms) - gaps[np.arange(size), arms]).max() < 1e-15
    assert (gaps >= 0).all() and (gaps.min(axis=1) == 0).all()
    runner_up, constant = (
        np.where(gaps > 0, gaps, np.inf).min(axis=1),
        Bounds(run, population).margin,
    )
    if constant is None:
        assert population.gamma * population.alpha == 1  # `multiscale` then has a logarithm more
        return
    for delta in 10.0 ** np.arange(-6, 0.1, 0.5):
        allowed = constant * delta**population.alpha
        assert (runner_up <= delta).mean() <= allowed + 4 * np.sqrt(allowed / size)


@every_scenario
def test_engines_agree(functional, family, keys):
    sampled = simulation(functional, family, max_bins=12, **keys)
    assert_agree(sampled, simulation(functional, family, engine="sequential", **keys), N, 80)


def test_irrelevant_has_its_holder_constant_measured_and_keeps_the_rest_of_the_contract():
    keys = {"scenario": scenarios.Irrelevant(), "d": 6}
    run = simulation(WELFARE, BETA, **keys)
    # The gradient of Friedman's function is longest where a = b = 1 and c is 0 or 1.
    steepest = np.linalg.norm([10 * np.pi, 10 * np.pi, 20, 10, 5]) / 30 * BETA.lipschitz
    assert Bounds(run, run.population).holder == pytest.approx(steepest, rel=0.1)
    test_margin_constant_holds(WELFARE, BETA, keys)
    test_engines_agree(WELFARE, BETA, keys)


def test_crossing_has_its_formula():
    population = simulation(MEAN, BERNOULLI, alpha=0.4).population
    x = np.random.default_rng(0).random((100, 1))
    gap = 0.8 * np.sign(2 * x - 1) * np.abs(2 * x - 1) ** 2.5
    assert population.scenario.theta(x, population.setting(N)) == pytest.approx(
        0.5 + gap * [-0.5, 0.5]
    )


def test_smooth_depends_on_every_covariate_and_every_arm_leads_somewhere():
    population = simulation(MEAN, BERNOULLI, scenario=scenarios.Smooth(), d=4, arms=20).population
    x = np.random.default_rng(0).random((2000, 4)) * 0.9
    theta = population.scenario.theta(x, population.setting(N))
    assert set(theta.argmax(axis=1)) == set(range(20))
    for step in 0.05 * np.eye(4):
        assert (
            np.abs(population.scenario.theta(x + step, population.setting(N)) - theta).max() > 0.1
        )


@pytest.mark.parametrize("gamma", [0.3, 0.5, 0.75, 1])
def test_rough_has_exactly_its_holder_exponent(gamma):
    population = simulation(MEAN, BERNOULLI, scenario=scenarios.Rough(), gamma=gamma).population
    x, steps = np.random.default_rng(0).random((20_000, 1)) * 0.99, 10.0 ** np.arange(-11, -3, 0.25)

    def theta(points):
        return population.scenario.theta(points, population.setting(N))

    largest = [np.abs(theta(x + step) - theta(x)).max() for step in steps]
    assert np.polyfit(np.log(steps), np.log(largest), 1)[0] == pytest.approx(gamma, abs=0.03)
    counts = np.histogram(zigzag(np.random.default_rng(1).random(100_000), gamma), 20, (0, 1))[0]
    assert np.abs(counts - 5000).max() < 4 * np.sqrt(5000)


@pytest.mark.parametrize(
    ("functional", "slope"), [(MEAN, 1), (fn.MeanVariance(), 0.5)], ids=["mean", "curved"]
)
def test_bumps_are_those_of_the_proof(functional, slope):
    # n = 242 gives P = 7 for d = 2 and gamma = 1/2, and m = ceil(7^1.75) = 31.
    population = simulation(
        functional, BERNOULLI, scenario=scenarios.Bumps(), d=2, gamma=0.5
    ).population
    x = np.random.default_rng(0).random((5000, 2))
    theta = population.scenario.theta(x, population.setting(242))
    cube = np.floor(7 * x)
    number = (7 * cube[:, 0] + cube[:, 1]).astype(int)
    phi = (1 - np.abs(14 * (x - (cube + 0.5) / 7)).max(axis=1)) ** 0.5
    values = theta - (slope < 1) * 0.5 * theta * (1 - theta)
    rise = values[:, 1] - values[:, 0]
    assert (theta[:, 0] == 0.5).all()
    assert np.abs(rise) == pytest.approx(
        slope * 2 / np.sqrt(17) / 4 / 7**0.5 * phi * (number < 31), rel=2e-4, abs=1e-8
    )
    signs = [set(np.sign(rise[number == bump])) for bump in range(31)]
    assert {1.0} in signs and {-1.0} in signs and all(len(sign) == 1 for sign in signs)


@pytest.mark.parametrize(("d", "gamma", "alpha"), [(1, 0.5, 0.5), (2, 1, 0.75), (5, 0.75, 0.25)])
def test_multiscale_has_exactly_its_gamma_and_alpha_at_every_n(d, gamma, alpha):
    keys = {"scenario": scenarios.Multiscale(), "d": d, "gamma": gamma, "alpha": alpha}
    population, rng = simulation(MEAN, BERNOULLI, **keys).population, np.random.default_rng(0)
    x = rng.random((200_000, d))
    assert (population.theta(x, 10) == population.theta(x, 10**15)).all()
    gaps, limits = np.ptp(population.theta(x, N), axis=1), np.geomspace(3e-4, 3e-2, 9)
    shares = [(gaps <= limit).mean() for limit in limits]
    assert np.polyfit(np.log(limits), np.log(shares), 1)[0] == pytest.approx(alpha, abs=0.03)

    # Along every covariate, the best arm changes over gaps of the order step^gamma.
    x[:, 0] **= 4
    steps = 2.0 ** -np.arange(10, 22)
    for axis in np.eye(d):
        tilts = [population.theta(x + step * axis, N)[:, 1] - 0.5 for step in (0, *steps)]
        flips = [np.abs(tilts[0] - moved)[tilts[0] * moved < 0].max() for moved in tilts[1:]]
        assert np.polyfit(np.log(steps), np.log(flips), 1)[0] == pytest.approx(gamma, abs=0.03)
