import numpy as np
import psutil
import pytest

from fucbcore import Allocator, covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.engines.binwise import lanes, trajectories
from fucbcore.engines.sequential.runner import Rule
from fucbcore.simulation.costs import default_horizons
from tests.fucbcore.catalogue import make, simulation

BERNOULLI = families.Bernoulli()
# Regret and wrong assignments at n = 100,000 from an independent sequential simulation with 1,000
# replications. Its standard errors are below 1.6 and 25.
REFERENCE = {
    ("Mean", 1): (1097.3, 16366),
    ("Mean", 2): (2797.7, 23866),
    ("Mean", 3): (4395.2, 28857),
    ("GiniWelfare", 1): (2416.1, 22516),
    ("GiniWelfare", 2): (5221.4, 31465),
    ("GiniWelfare", 3): (7231.4, 36459),
}


def losses(run, n, replications):
    """The means of regret and wrong assignments, and their standard errors."""
    draws = np.array([run.replicate(n, k, 0)[:2] for k in range(replications)])
    return draws.mean(axis=0), draws.std(axis=0, ddof=1) / np.sqrt(replications)


def assert_agree(first, second, n, replications):
    (one, one_error), (other, other_error) = (
        losses(first, n, replications),
        losses(second, n, replications),
    )
    assert (np.abs(one - other) < 4 * np.hypot(one_error, other_error)).all()


def distance_from_reference(run, name, d, replications):
    means, errors = losses(run, 100_000, replications)
    return np.abs(means - REFERENCE[name, d]) / np.hypot(errors, [1.6, 25])


@pytest.mark.parametrize("engine", ["sequential", "binwise"])
@pytest.mark.parametrize(("name", "d"), REFERENCE)
def test_reference_table(name, d, engine):
    run = simulation(getattr(fn, name)(), BERNOULLI, d=d, engine=engine)
    assert (distance_from_reference(run, name, d, 40) < 4).all()


@pytest.mark.parametrize("name", ["Mean", "GiniWelfare"])
def test_reference_table_from_a_tenth_of_the_bins(name):
    run = simulation(getattr(fn, name)(), BERNOULLI, d=3, max_bins=100)
    assert run.replicate(100_000, 0, 0)[2:4] == (1000, 100)
    assert (distance_from_reference(run, name, 3, 200) < 4).all()


@pytest.mark.parametrize(
    "mistake",
    [
        {"policy": policies.Uniform()},
        {"target": fn.Mean(lipschitz=1.05)},
        {"partition": partitions.Cubic(per_axis=11)},
    ],
    ids=["coin flip", "wrong C", "wrong P"],
)
def test_reference_table_catches_a_mistake(mistake):
    assert (
        distance_from_reference(simulation(fn.Mean(), BERNOULLI, d=3, **mistake), "Mean", 3, 40) > 4
    ).all()


@pytest.mark.parametrize(
    ("name", "policy", "arms"),
    [
        ("MeanVariance", policies.FUCB(), 3),
        ("AtkinsonWelfare", policies.FUCB(), 2),
        ("FGT", policies.FAMOSS(), 5),
    ],
)
def test_vector_lanes_agree_with_the_sequential_engine(name, policy, arms):
    functional, family = (
        make(name, {"min_mean": None} if "Atkinson" in name else {}, (1, 2)),
        families.Bernoulli(support=(1, 2)),
    )
    fast, plain = (
        simulation(functional, family, policy=policy, arms=arms, engine=e)
        for e in ("binwise", "sequential")
    )
    assert fast.uses_lanes(fast.epochs(30_000)[0])
    assert_agree(fast, plain, 30_000, 60)


@pytest.mark.parametrize("path", ["lanes", "trajectories"])
def test_fast_paths_make_policy_ones_decisions_on_certain_outcomes(path):

    rule, theta, rng = (
        Rule(policies.FUCB(), fn.Mean(), 3),
        np.array([1.0, 0, 1]),
        np.random.default_rng(0),
    )
    # The pulls at every size give away each single decision, which an off-by-one N would move.
    sizes = np.array([*range(1200), 9001])
    chosen = Allocator(fn.Mean(), partitions.Single(), 3).replay(
        np.zeros(9001), np.tile(theta, (9001, 1))
    )
    if path == "lanes":
        pulls = lanes.pulls(rule, 1.0, np.tile(theta, (len(sizes), 1)), sizes, rng)
    else:
        pulls = np.array(
            [trajectories.pulls(rule, 1.0, BERNOULLI, theta, int(size), rng) for size in sizes]
        )
    assert pulls.tolist() == [np.bincount(chosen[:size], minlength=3).tolist() for size in sizes]


@pytest.mark.parametrize("name", ["GiniWelfare", "CVaR"])
def test_trajectories_agree_with_the_sequential_engine(name):
    keys = {"partition": partitions.Cubic(per_axis=3), "scenario": scenarios.Smooth()}
    runs = (
        simulation(getattr(fn, name)(), families.Beta(), engine=e, **keys)
        for e in ("binwise", "sequential")
    )
    assert_agree(*runs, 70_000, 30)


@pytest.mark.parametrize(
    "keys",
    [
        {"covariates": covariates.Tilted(), "d": 2},
        {"covariates": covariates.Tilted(), "partition": partitions.EqualMass()},
        {
            "covariates": covariates.Tilted(),
            "partition": partitions.Cuts(points=[0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.6, 0.9]),
        },
        {"covariates": covariates.Mixed(levels=(3, 2))},
        {"covariates": covariates.Mixed(), "partition": partitions.Cubic(discrete="ignore")},
        {"partition": partitions.Doubling()},
        {"policy": policies.Thompson()},
        {"policy": policies.ExploreCommit(), "arms": 3},
        {"target": fn.Headcount()},
    ],
    ids=lambda keys: " ".join(getattr(value, "name", str(value)) for value in keys.values()),
)
def test_sampled_bins_agree_with_the_sequential_engine(keys):
    model = fn.Mean(), families.Beta()
    keys = {"scenario": scenarios.Smooth(), **keys}
    assert_agree(
        simulation(*model, max_bins=7, **keys),
        simulation(*model, engine="sequential", **keys),
        10_000,
        120,
    )


@pytest.mark.parametrize(("d", "n"), [(13, 6000), (30, 10**5), (60, 10**4)])
def test_sampling_where_bins_outnumber_subjects(d, n):
    runs = (simulation(fn.Mean(), BERNOULLI, d=d, engine=e) for e in ("binwise", "sequential"))
    assert_agree(*runs, n, 10)


def test_sampling_finds_bumps_that_fill_a_millionth_of_the_cube():
    bumps = scenarios.Bumps(resolution=10**6)
    run = simulation(fn.Mean(), BERNOULLI, scenario=bumps, alpha=1, policy=policies.Uniform(),
                     partition=partitions.Cubic(per_axis=10**7))  # fmt: skip
    means, errors = losses(run, 10**10, 40)
    # One bump, of height 2 / sqrt(17) / 4 / P and half that on average, missed half the time.
    assert (
        abs(means[0] - 10**10 * 1e-6 * (2 / np.sqrt(17) / 4e6) / 4) < 4 * errors[0] < 0.1 * means[0]
    )


@pytest.mark.parametrize("engine", ["sequential", "binwise"])
def test_uniform_assignment_has_its_closed_form(engine):
    run = simulation(fn.Mean(), BERNOULLI, policy=policies.Uniform(), engine=engine)
    means, errors = losses(run, 10_000, 50)
    expected = 10_000 * 0.8 / 3 / 2, 5000
    assert run.population.uniform_loss(10_000) == pytest.approx(expected, rel=1e-6)
    assert (np.abs(means - expected) < 4 * errors).all()


def test_tied_arms_are_not_wrong_and_a_tiny_gap_is():
    # CVaR is 0 for both arms unless theta > 3/4, that is unless 0.8 u^2 > 1/2.
    flat = simulation(fn.CVaR(), BERNOULLI).population
    assert flat.uniform_loss(1).suboptimal == pytest.approx((1 - np.sqrt(5 / 8)) / 2, abs=1e-3)
    assert simulation(fn.Mean(), BERNOULLI, alpha=0.05).population.uniform_loss(1).suboptimal == 0.5


def test_policies_and_partitions_meet_the_same_subjects():
    def met(**keys):
        blocks = simulation(fn.Mean(), families.Beta(), engine="sequential", **keys).follow(
            20_000, 3, 0
        )
        return np.vstack([np.hstack(block.subjects) for block in blocks])

    assert (met() == met(policy=policies.Thompson(), partition=partitions.Doubling())).all()


def test_a_delay_costs_regret():
    prompt, late = (
        simulation(fn.Mean(), BERNOULLI, engine="sequential", delay=k) for k in (0, 3000)
    )
    (soon, soon_error), (later, later_error) = losses(prompt, 10_000, 20), losses(late, 10_000, 20)
    assert later[0] - soon[0] > 4 * np.hypot(soon_error[0], later_error[0])


@pytest.mark.parametrize("engine", ["sequential", "binwise"])
def test_twenty_covariates_need_little_memory(engine):
    run = simulation(fn.GiniWelfare(), families.Beta(), d=20, engine=engine)
    run.replicate(100, 0, 0)
    before = psutil.Process().memory_info().rss
    results = [run.replicate(100_000, k, 0) for k in range(8)]
    assert results[0].bins == 2**20
    assert psutil.Process().memory_info().rss - before < 250e6


def test_default_ladders():
    assert default_horizons(simulation(fn.GiniWelfare(), families.Beta(), d=3))[-1] == 10**15
    assert default_horizons(simulation(fn.Mean(), BERNOULLI, delay=1))[-1] == 10**6
    for keys in ({"d": 20}, {"gamma": 0.05}, {"gamma": 0.5, "d": 3}, {"d": 60}):
        ladder = default_horizons(simulation(fn.Mean(), BERNOULLI, **keys))
        assert len(ladder) >= 6 and ladder[-1] <= 10**18
