"""F-UCB's regret and wrong assignments at any horizon, from the model and the bins alone.

In a bin with N subjects, F-UCB keeps the arms' indices T_i + c / sqrt(S_i) about equal, where
c = C sqrt(beta ln N / 2). With S_1 + ... + S_K = N that fixes every S_i. This is a conjecture,
which the simulation tests. It shares no code with the policy, and reads no theorem's rate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.errors import Unsupported
from fucbcore.engines.assumptions import INDEPENDENT_BINS, Assumption
from fucbcore.engines.binwise.equal_indices import equal_index_shares, with_first_round
from fucbcore.partitions.grids import Grid
from fucbcore.policies import FUCB
from fucbcore.populations.base import Loss
from fucbcore.populations.known import KnownLaws, Valuation
from fucbcore.simulation import Simulation
from fucbcore.theory.predicted_bins import PredictedBins

NEEDED = (Assumption.KNOWN_LAWS, *INDEPENDENT_BINS)  # by any prediction


class Case(NamedTuple):
    """A simulation that has a prediction. `curve` is that of the functional that it pursues.

    Only F-UCB has a `beta`.
    """

    simulation: Simulation
    population: KnownLaws
    curve: Valuation
    beta: float = math.nan

    def grid(self, horizon: int) -> Grid:
        """Return the bins that the simulation uses for this horizon."""
        population = self.population
        grid = self.simulation.partition.bins(horizon, population.space, population.gamma)
        assert isinstance(grid, Grid)
        return grid


def case_of(simulation: Simulation) -> Case | None:
    """Return what the closed form needs of a simulation, or None if it has none.

    Only F-UCB has one, on fixed bins, with a known model and no late outcomes.
    """
    population, policy = simulation.population, simulation.policy
    if not (simulation.assumptions.hold(*NEEDED) and type(policy) is FUCB):
        return None
    assert isinstance(population, KnownLaws)
    try:
        return Case(
            simulation, population, population.curve_of(simulation.rule.target), policy.beta
        )
    except Unsupported:  # the target is constant along the family
        return None


def epoch_loss(
    case: Case, grid: Grid, length: int, n: int, log_arrivals: float | None = None
) -> Loss:
    """Predict the regret and wrong assignments of `length` subjects on `grid`.

    If `log_arrivals` is given, it stands in for every bin's ln N.
    """
    bins = PredictedBins(case.population, case.simulation.rule.target, grid, n)
    expected = np.maximum(float(length) * bins.boxes.mass, 1e-300)
    arrivals = expected + 1  # as a subject finds it, who is in the bin too
    logs = np.log(np.maximum(arrivals, 2)) if log_arrivals is None else log_arrivals
    widths = case.simulation.rule.target.lipschitz * np.sqrt(case.beta * logs / 2 / arrivals)
    scores = bins.scores(widths)
    shares = with_first_round(equal_index_shares((scores.max(axis=0) - scores) / widths), expected)
    regret, wrong = ((shares * cost).sum(axis=0) @ bins.weights for cost in bins.costs())
    return Loss(length * float(regret), length * float(wrong))


@functools.lru_cache(maxsize=256)
def _epoch_loss(case: Case, horizon: int, length: int, n: int) -> Loss:
    """Predict one epoch's loss. It is cached, since horizons that restart share their epochs."""
    return epoch_loss(case, case.grid(horizon), length, n)


def predict(simulation: Simulation, n: int) -> Loss | None:
    """Predict F-UCB's losses after n subjects in closed form, or return None if it has none."""
    if (case := case_of(simulation)) is None:
        return None
    built_for = case.population.built_for(n)
    losses = [_epoch_loss(case, e.horizon, e.length, built_for) for e in simulation.epochs(n)]
    return Loss(*map(sum, zip(*losses, strict=True)))
