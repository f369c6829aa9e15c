"""How well a simulated experiment's own analysis does, set against the truth."""

import functools

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.result import BLOCK, AnalysisQuality, Result
from fucbcore.engines.sequential.engine import Treated, totals
from fucbcore.functionals.levels import scores_of_laws, spread
from fucbcore.inference.experiment import FEWEST_OUTCOMES, Assigned, Compared, Experiment
from fucbcore.populations.base import Population
from fucbcore.simulation.simulation import Simulation

_FEWEST_DRAWS, _DRAWS_PER_SUBJECT, _LEVELS = 2**21, 50, 4097


@functools.lru_cache(maxsize=64)
def true_scores(population: Population, n: int) -> Array:
    """Return the score of each arm's law over all subjects, from far more draws than n."""
    rng, functional = np.random.default_rng(0), population.functional
    pilot = np.quantile(
        population.draw(BLOCK, n, rng).outcomes, np.linspace(0, 1, _LEVELS), method="nearest"
    )
    levels = np.union1d(pilot, functional.support)
    masses = np.zeros((population.arms, len(levels)))
    for _ in range(max(_FEWEST_DRAWS, _DRAWS_PER_SUBJECT * n) // BLOCK):
        outcomes = np.sort(population.draw(BLOCK, n, rng).outcomes.T)
        masses += [spread(own, levels).sum(axis=0) for own in outcomes]
    return scores_of_laws(functional, levels, masses / masses.sum(axis=1, keepdims=True))


def recorded(
    simulation: Simulation, n: int, replication: int, seed: int
) -> tuple[Result, Assigned]:
    """Return a replication's result, and what its experimenter would know at the end."""
    blocks = []

    def note(treated: Treated) -> Treated:
        subjects, arms, runner, _ = treated
        blocks.append(
            (subjects.x, arms, subjects.outcomes[np.arange(len(arms)), arms], runner.chances)
        )
        return treated

    followed = simulation.follow(n, replication, seed, inspect=False)
    result = totals(simulation.population, map(note, followed))
    return result, Assigned(*map(np.concatenate, zip(*blocks, strict=True)))


def experiment_of(population: Population, assigned: Assigned) -> Experiment:
    categories = population.space.covariates.level_counts
    return Experiment(population.functional, assigned, categories, population.arms)


def unweighted(population: Population, assigned: Assigned) -> Compared | None:
    """Return the arms as compared by the analysis that would suit an ordinary trial."""
    even = assigned._replace(chance=np.ones(len(assigned.arm)))
    return experiment_of(population, even).compare(adjust=False)


def coverage(compared: Compared, truth: Array) -> float:
    """Return the share of the arms whose interval holds their true score."""
    (_, low, high), rounding = np.transpose(compared.values), 1e-9 * np.abs(truth)
    return float(np.mean((low - rounding <= truth) & (truth <= high + rounding)))


def quality_of(population: Population, assigned: Assigned) -> AnalysisQuality:
    """Analyse a simulated experiment, and return how well that analysis meets the truth."""
    n = len(assigned.arm)
    truth = true_scores(population, n)
    if np.bincount(assigned.arm, minlength=population.arms).min() < FEWEST_OUTCOMES:
        at_random = population.uniform_loss(n).regret / n
        return AnalysisQuality(power=0, rule_regret=at_random, true_difference=float(np.ptp(truth)))
    experiment = experiment_of(population, assigned)
    compared, ordinary = experiment.compare(), unweighted(population, assigned)
    assert compared and ordinary
    others = population.draw(2 * BLOCK, n, np.random.default_rng(1))
    advised = experiment.arms_under(experiment.advise(compared).rule, others.x)
    return AnalysisQuality(
        coverage(compared, truth),
        coverage(ordinary, truth),
        float(np.mean([one.high - one.low for one in compared.values])),
        float(compared.arms_differ),
        float(population.regrets(others, advised).mean()),
        float(np.ptp(truth)),
    )
