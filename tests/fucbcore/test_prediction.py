"""The predicted regret, against plain versions, closed forms and the simulation."""

import math

import numpy as np
import pytest
from scipy import optimize

from fucbcore import covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.base.laws import Law
from fucbcore.families.bin_scores import bin_scores
from fucbcore.theory.prediction import equal_index_shares, predict
from tests.fucbcore.catalogue import simulation
from tests.fucbcore.test_engines import REFERENCE, losses

MEAN, BERNOULLI, BETA = fn.Mean(), families.Bernoulli(), families.Beta()
# What the prediction may be off by with a thousand or more subjects a bin.
ALLOWED = 0.03


def plain_shares(behind):
    bonus = optimize.brentq(lambda z: ((z + behind) ** -2).sum() - 1, 1 - 1e-9, 100, xtol=1e-14)
    return (bonus + behind) ** -2


def test_shares_make_the_indices_equal():
    rng = np.random.default_rng(0)
    for arms in (2, 3, 20, 1000):
        behind = rng.random((arms, 50)) * 10 ** rng.uniform(-4, 6, 50)
        behind -= behind.min(axis=0)
        expected = np.array([plain_shares(column) for column in behind.T]).T
        assert equal_index_shares(behind) == pytest.approx(expected, rel=1e-4)


def test_crossing_bin_by_bin():
    edges, per_bin = np.linspace(-1, 1, 1001), 1e6
    gaps = np.abs(np.diff(0.8 * np.abs(edges) ** 3 / 3) / np.diff(edges))
    width = math.sqrt((2 + math.sqrt(2)) * math.log(per_bin) / 2 / per_bin)
    wrong = per_bin * np.array([plain_shares(np.array([0, gap / width]))[1] for gap in gaps])
    assert predict(simulation(MEAN, BERNOULLI), 10**9) == pytest.approx(
        (wrong @ gaps, wrong.sum()), rel=1e-3
    )


def test_crossing_tends_to_its_closed_form():
    # The integral of g S(g) over the gaps g = 0.8 u^2, with the widths taken out.
    v = np.geomspace(1e-4, 1e4, 2000)
    integral = np.trapezoid([x**3 * plain_shares(np.array([0, x * x]))[1] for x in v], np.log(v))
    n, per_bin = 10**18, 1e12
    width = math.sqrt((2 + math.sqrt(2)) * math.log(per_bin) / 2 / per_bin)
    expected = n * integral * width**1.5 / math.sqrt(0.8)
    assert predict(simulation(MEAN, BERNOULLI), n).regret == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("name", "d"), REFERENCE)
def test_reference_table(name, d):
    predicted = predict(simulation(getattr(fn, name)(), BERNOULLI, d=d), 100_000)
    assert predicted == pytest.approx(
        REFERENCE[name, d], rel=ALLOWED if d < 3 else 0.04
    )  # 100 a bin


@pytest.mark.parametrize(
    ("functional", "family", "n", "keys"),
    [
        (fn.Kolm(), BETA, 10**5, {}),
        (fn.CVaR(), families.Risky(), 10**5, {"target": MEAN}),
        (MEAN, BERNOULLI, 10**6, {"arms": 5, "scenario": scenarios.Smooth()}),
        (MEAN, BERNOULLI, 10**6, {"covariates": covariates.Tilted(), "d": 2}),
        (
            MEAN,
            BERNOULLI,
            10**6,
            {"covariates": covariates.Mixed(), "scenario": scenarios.Smooth()},
        ),
        (MEAN, BERNOULLI, 700_000, {"partition": partitions.Doubling()}),
        (MEAN, BERNOULLI, 10**5, {"partition": partitions.Cuts(points=[0.1, 0.45, 0.6])}),
        (MEAN, BERNOULLI, 10**6, {"scenario": scenarios.Bumps()}),
        (MEAN, BERNOULLI, 10**7, {"scenario": scenarios.Rough(), "gamma": 0.5}),
        (MEAN, BERNOULLI, 10**10, {"scenario": scenarios.Multiscale(), "gamma": 0.5, "d": 2}),
        (fn.GiniWelfare(), families.Discrete(), 10**5, {"policy": policies.FUCB(beta=6)}),
        (MEAN, BERNOULLI, 10**4, {"d": 12, "arms": 3, "scenario": scenarios.Smooth()}),
    ],
)
def test_the_simulation_follows_the_prediction(functional, family, n, keys):
    run = simulation(functional, family, **keys)
    means, errors = losses(run, n, 8)
    assert (np.abs(means - predict(run, n)) < 4 * errors + ALLOWED * means).all()


def test_a_bins_score_is_that_of_its_average_law():
    family, functional, thetas = families.TruncatedNormal(scale=0.1), fn.GiniWelfare(), [0.1, 0.95]
    law = Law(lambda z: np.mean([family.unit_cdf(z, theta) for theta in thetas], axis=0), (0, 1))
    exact, at_average = (functional.of_law(x) for x in (law, family.law(np.mean(thetas))))
    score = bin_scores(functional, family, np.reshape(thetas, (1, 2, 1))).item()
    assert abs(score - exact) < 1e-3 < 0.05 < abs(at_average - exact)


class CountsEveryBin(policies.FUCB):
    """Takes N for the arrivals of all hundred bins."""

    @staticmethod
    def clock(arrivals, p):
        return p.lipschitz * math.sqrt(p.half_beta * math.log(100 * arrivals))


@pytest.mark.parametrize(
    "mistake",
    [
        {"target": fn.Mean(lipschitz=1.1)},
        {"policy": policies.FUCB(beta=2.8)},
        {"policy": CountsEveryBin()},
    ],
    ids=["C", "beta", "N"],
)
def test_a_mistake_in_the_simulator_shows(mistake):
    means, errors = losses(simulation(MEAN, BERNOULLI, **mistake), 10**6, 20)
    predicted = predict(simulation(MEAN, BERNOULLI), 10**6).regret
    assert abs(means[0] - predicted) > 4 * errors[0] + ALLOWED * predicted


@pytest.mark.parametrize(
    "keys",
    [
        {"policy": policies.FAMOSS()},
        {"policy": CountsEveryBin()},
        {"partition": partitions.Adaptive()},
        {"delay": 1},
    ],
)
def test_only_policy_one_on_fixed_bins_is_predicted(keys):
    assert predict(simulation(MEAN, BERNOULLI, **keys), 1000) is None
