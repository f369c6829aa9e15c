"""Any binned policy's regret and wrong assignments at a horizon, from bins run in leaps."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.errors import Unsupported
from fucbcore.engines.leaps.arm_laws import TabulatedLaws
from fucbcore.engines.leaps.integration import Effort, Totals, totals
from fucbcore.engines.leaps.leaper import LeapBins, Leaper, Unsuitable
from fucbcore.engines.leaps.suitability import Suitability, leaping_rule, suitability
from fucbcore.partitions.grids import Grid
from fucbcore.populations.known import KnownLaws
from fucbcore.simulation import Simulation
from fucbcore.theory.predicted_bins import PredictedBins
from fucbcore.theory.prediction import NEEDED, Case
from fucbcore.theory.starvation import surveyed_laws

MIDDLING_HORIZON = 10**6  # at which laws that change with n are looked at, where one must do
_STEP = 0.03  # which leaves a bias of up to about 2%
_LEAPS, _PRECISION = 1.6e7, 0.004  # for one horizon
_FOR_AN_EPOCH = 8  # each of a horizon's many epochs gets this many times fewer leaps
_SLOWER = 7  # how many times as long a formula is taken to run that solves for its index


class LeapCase(NamedTuple):
    """A simulation that can be predicted in leaps, and how its policy is to be run in them."""

    case: Case
    way: Suitability

    def laws(self, n: int) -> TabulatedLaws:
        population = self.case.population
        return surveyed_laws(population, self.way.rule.target, population.built_for(n))

    def leaper(self, n: int, planned: float, step: float) -> Leaper:
        """Return its policy on the laws of horizon n, in bins that expect `planned` subjects."""
        return Leaper(self.way.rule, self.laws(n).table, planned, step, self.way.is_centred)

    def affordable(self, leaps: float) -> float:
        """Return the leaps that take about as long as so many do with F-UCB and two arms.

        Timing them would tie the result to the machine. So a policy that reads the estimates'
        level is taken to solve an equation for its index, as KL-UCB does.
        """
        rule = self.way.rule
        by_arms = rule.arms**1.3 * 1.2 if rule.policy.states_chances else math.sqrt(rule.arms / 2)
        return leaps / by_arms / (1 if self.way.is_centred else _SLOWER)


class Prediction(NamedTuple):
    """The predicted losses at one horizon.

    Only leaps give regret's standard error, and the part of it that is from starving the best arm.
    """

    regret: float
    suboptimal: float
    regret_se: float | None = None
    starved_regret: float | None = None


def require_leaps(simulation: Simulation) -> None:
    """Raise `Unsuitable` if leaps cannot serve a simulation, as far as shows with no trial run."""
    if obstacle := simulation.assumptions.obstacle(*NEEDED):
        raise Unsuitable(f"bins cannot be predicted one by one with {obstacle}")
    leaping_rule(simulation.rule)


def leap_case(simulation: Simulation) -> LeapCase:
    """Return what leaps need of a simulation, or raise `Unsuitable` with the reason."""
    require_leaps(simulation)
    population, target = simulation.population, simulation.rule.target
    assert isinstance(population, KnownLaws)
    try:
        case = Case(simulation, population, population.curve_of(target))
    except Unsupported:
        raise Unsuitable(f"the pursued {target.name} is the same for every arm") from None
    table = surveyed_laws(population, target, population.built_for(MIDDLING_HORIZON)).table
    return LeapCase(case, suitability(simulation.rule, table))


def epoch_totals(
    leaps: LeapCase, grid: Grid, horizon: int, length: int, n: int, effort: Effort
) -> Totals:
    """Predict both losses of `length` subjects on a grid that is planned for `horizon`."""
    population, laws = leaps.case.population, leaps.laws(n)
    bins = PredictedBins(population, leaps.way.rule.target, grid, n)
    mass = bins.boxes.mass.clip(1e-300)
    deviation = laws.table["deviation"].mean() or leaps.case.curve.span
    scores = bins.scores(2 * deviation / np.sqrt(float(length) * mass + 1))
    numbers = laws.nearest(bins.boxes.low + bins.boxes.size / 2, bins.average_thetas().T)
    level = scores.max(axis=0)
    described = LeapBins(float(length) * mass, level, (level - scores).T, numbers)
    costs = np.array([(cost * bins.weights / mass).T for cost in bins.costs()])[..., None]
    leaper, rng = leaps.leaper(n, horizon / grid.bins, _STEP), np.random.default_rng(horizon)
    return totals(leaper._replace(is_careful=True), described, costs, effort, rng)


@functools.lru_cache(maxsize=256)
def _epoch_totals(leaps: LeapCase, horizon: int, length: int, n: int, effort: Effort) -> Totals:
    """Predict one epoch. It is cached, since horizons that restart share their epochs."""
    return epoch_totals(leaps, leaps.case.grid(horizon), horizon, length, n, effort)


def predict_in_leaps(leaps: LeapCase, n: int, share: float = 1) -> Prediction:
    """Predict the losses after n subjects, with this share of the most work for one horizon."""
    epochs, built_for = leaps.case.simulation.epochs(n), leaps.case.population.built_for(n)
    share /= 1 if len(epochs) == 1 else _FOR_AN_EPOCH
    effort = Effort(leaps.affordable(share * _LEAPS), _PRECISION)
    parts = [_epoch_totals(leaps, one.horizon, one.length, built_for, effort) for one in epochs]
    (regret, wrong), _, starved = np.sum(parts, axis=0).tolist()
    return Prediction(regret, wrong, math.hypot(*(part.errors[0] for part in parts)), starved[0])
