import math

import pytest

from fucbcore import covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.base.numerics import paper_per_axis
from fucbcore.theory.bounds import Bounds, regret_rate, suboptimal_rate
from tests.fucbcore.catalogue import simulation
from tests.fucbcore.test_engines import losses

BETA = 2 + math.sqrt(2)


def bounds(functional=None, family=None, **keys):
    run = simulation(functional or fn.Mean(), family or families.Bernoulli(), **keys)
    return Bounds(run, run.population)


def theorem_3_1(n, masses, diameters):
    """For the mean on `crossing` with two Bernoulli arms: C = 1 and L = 1.6."""
    c = math.sqrt(2 * BETA + (BETA + 2) / (BETA - 2))
    return sum(
        c * math.sqrt(2 * n * p * max(1, math.log(n * p))) + 2 * 1.6 * v * n * p
        for p, v in zip(masses, diameters, strict=True)
    )


def test_bins_per_axis_are_exact():
    for d, gamma, power in ((3, 1, 5), (1, 1, 3), (2, 0.5, 3), (1, 0.5, 2)):
        for size in (2, 10, 47, 1000, 3981):
            n = size**power
            assert [paper_per_axis(m, d, gamma) for m in (n - 1, n, n + 1)] == [
                size,
                size,
                size + 1,
            ]
    assert paper_per_axis(2**6, 1, 0.1) == 2**5
    assert paper_per_axis(1000, 1, 1, factor=0.3) == 3


@pytest.mark.parametrize(("n", "d", "size"), [(10**5, 1, 47), (10**5, 3, 10), (10**8, 2, 100)])
def test_upper_bound_for_cubes(n, d, size):
    expected = size**d * theorem_3_1(n, [size**-d], [math.sqrt(d) / size])
    assert bounds(d=d).upper_bound(n) == pytest.approx(expected)


def test_upper_bound_for_other_partitions():
    cuts = bounds(partition=partitions.Cuts(points=[0.25]), covariates=covariates.Tilted(tilt=0.8))
    assert cuts.upper_bound(1000) == pytest.approx(theorem_3_1(1000, [0.1, 0.9], [0.25, 0.75]))
    mixed = bounds(covariates=covariates.Mixed(levels=[3]))
    assert mixed.upper_bound(1000) == pytest.approx(30 * theorem_3_1(1000, [1 / 30], [0.1]))
    epochs = theorem_3_1(1, [1], [1]) + sum(theorem_3_1(n, [0.5] * 2, [0.5] * 2) for n in (2, 3))
    assert bounds(partition=partitions.Doubling()).upper_bound(6) == pytest.approx(epochs)


def test_the_rates_of_a_rough_model():
    """Theorems 3.7 and 3.8 at gamma = 1/2, alpha = 1/2 and d = 2."""
    assert regret_rate(2, 0.5, 0.5) == pytest.approx(3 / 4)
    assert suboptimal_rate(2, 0.5, 0.5) == pytest.approx(11 / 12)


def test_rates_and_lower_bounds():
    assert list(bounds(d=2).rates.values()) == [0.625, 0.625, 0.875, 0.875]
    margin = 16 * (2 / math.sqrt(17)) ** -0.5
    assert bounds(d=2).lower_bound(10**8) == pytest.approx(10**5 / (64**3 * (margin + 1) ** 2))
    assert bounds(d=2).suboptimal_lower_bound(10**8) == pytest.approx(10**7 / 32)
    assert bounds(d=2, alpha=0, scenario=scenarios.Bumps()).rates["upper_rate"] == 0.75


@pytest.mark.parametrize(
    ("keys", "missing", "reason"),
    [
        ({"policy": policies.Uniform()}, "upper_rate", "F-UCB only"),
        ({"partition": partitions.Single()}, "upper_rate", "Corollary 3.2"),
        ({"functional": fn.Mean(lipschitz=0.5)}, "upper_rate", "Assumption 2.2"),
        ({"target": fn.GiniWelfare()}, "upper_rate", "another functional"),
        ({"delay": 1}, "upper_rate", "at once"),
        ({"arms": 3}, "lower_rate", "two arms"),
        ({"family": families.Discrete()}, "lower_rate", "Assumption 2.4"),
        ({"functional": fn.Variance(), "arms": 4}, "suboptimal_upper_rate", "Assumption 3.6"),
    ],
)
def test_an_unmet_assumption_gives_null_and_is_named(keys, missing, reason):
    assert bounds(**keys).rates[missing] is None
    assert reason in " ".join(bounds(**keys).notes)


@pytest.mark.parametrize("n", [10**3, 10**6])
def test_measured_losses_on_bumps_lie_between_the_bounds(n):
    run = simulation(fn.Mean(), families.Bernoulli(), scenario=scenarios.Bumps())
    (regret, wrong), errors = losses(run, n, 10)
    limits = Bounds(run, run.population)
    assert (
        max(limits.lower_bound(n), limits.regret_implied_by(wrong, n))
        < regret
        < limits.upper_bound(n)
    )
    assert wrong - 4 * errors[1] > limits.suboptimal_lower_bound(n)
