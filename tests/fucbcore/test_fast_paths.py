"""Working a block at a time, or a bin at a time, changes no score and no decision."""

import numpy as np
import pytest

from fucbcore import Allocator, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.compiled.distances import LONGEST, Distances
from fucbcore.engines.binwise import trajectories
from fucbcore.engines.sequential import engine as sequential
from fucbcore.engines.sequential.runner import Rule
from tests.fucbcore.catalogue import simulation

SAMPLES = {
    "even": lambda rng, size: rng.random(size),
    "ties": lambda rng, size: rng.integers(3, size=size) / 2,
    "zeros and a tail": lambda rng, size: rng.lognormal(size=size) * (rng.random(size) < 0.6),
    "a sliver": lambda rng, size: 0.5 + 1e-9 * rng.random(size),
    "falling": lambda rng, size: np.linspace(1, 0, size),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_distances_equal_their_definition(kind):
    rng, sizes = np.random.default_rng(0), [1, 15, 16, 33, LONGEST, 2, 700]
    values, distances = SAMPLES[kind](rng, sum(sizes)), Distances()
    found = np.concatenate(list(map(distances.add, np.split(values, np.cumsum(sizes)[:-1]))))
    expected = [np.maximum(y - values[:k], 0).sum() for k, y in enumerate(values)]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("kind", [fn.GiniWelfare, fn.Gini, fn.AbsoluteGini, fn.GiniMeanDifference])
def test_running_scores_are_the_plug_in_values(kind):
    functional, outcomes = kind(support=(2, 5)), np.random.default_rng(0).uniform(2, 5, 300)
    scores = np.concatenate(list(map(functional.running_scores(), np.split(outcomes, [1, 70]))))
    expected = [functional(outcomes[:k]) for k in range(1, 301)]
    assert functional.from_score(scores) == pytest.approx(expected, rel=1e-11, abs=1e-12)


def test_a_subclass_does_not_inherit_the_scores_in_blocks():
    class Squared(fn.GiniWelfare):
        @staticmethod
        def transform(y, p):
            return y * y

    assert Squared().running_scores() is None


@pytest.mark.parametrize("family", [families.Beta(), families.Bernoulli(), families.Income()])
def test_a_trajectory_pulls_as_an_allocator_would_on_the_outcomes_that_it_notes(family):
    rule, size, noted = Rule(policies.FUCB(), fn.GiniWelfare(), 3), 45_000, [[], [], []]
    theta, rng = np.array([0.5, 0.52, 0.3]), np.random.default_rng(0)
    pulls = trajectories.pulls(
        rule, size, family, theta, size, rng, lambda arm, outcomes: noted[arm].extend(outcomes)
    )
    assert list(map(len, noted)) == pulls.tolist()
    allocator, supplies = Allocator(rule.target, partitions.Single(), 3), list(map(iter, noted))
    for _ in range(size):
        arm = allocator.assign([])
        allocator.observe([], arm, next(supplies[arm]))  # which fails if it wants one more


@pytest.mark.parametrize(
    ("functional", "keys"),
    [
        (fn.GiniWelfare(), {"d": 3}),
        (fn.CVaR(), {"partition": partitions.Doubling(), "policy": policies.FAMOSS(), "arms": 3}),
        (fn.CVaR(), {"d": 2, "partition": partitions.Cubic(per_axis=512)}),
    ],
    ids=["cubes", "epochs", "keys over 16 bits"],
)
def test_bin_by_bin_gives_the_decisions_of_arrival_order(functional, keys, monkeypatch):
    run = simulation(
        functional, families.Beta(), engine="sequential", scenario=scenarios.Smooth(), **keys
    )

    def decisions():
        return np.concatenate([block.arms for block in run.follow(150_000, 0, 0)])

    by_bin, result = decisions(), run.replicate(150_000, 0, 0)
    monkeypatch.setattr(sequential, "_HELD_NUMBERS", 0)
    assert (by_bin == decisions()).all() and result == run.replicate(150_000, 0, 0)
