"""The exponent that the predicted regret tends to as n grows, or why none can be given.

No theorem's rate is read, so a limit can contradict the paper.
"""

import math
from typing import NamedTuple

from fucbcore.base.notes import Note, NoteKind
from fucbcore.partitions.schemes import restarts_rarely
from fucbcore.plugins.user_code import is_foreign
from fucbcore.simulation import Simulation
from fucbcore.theory.far_horizons import evaluated_limits, far_grids
from fucbcore.theory.growth import NO_LIMITS, SAME_EXPONENT, LossLimits
from fucbcore.theory.margin import (
    has_hidden_region,
    near_ties,
)
from fucbcore.theory.powers import FEWEST_SCALES
from fucbcore.theory.prediction import Case, case_of
from fucbcore.theory.regions import least_share
from fucbcore.theory.shrinking_bins import axis_growth, shrinking_limits
from fucbcore.theory.starvation import has_valid_constant, least_rarity
from fucbcore.theory.survey import least_trusted_gap

_MIDDLING_HORIZON = 10**6  # at which laws that change with n are searched for small regions
_RARITY_ERROR = 1.2  # the rarest way to starve a bin may be this much commoner than those tried


class Examined(NamedTuple):
    """A simulation's limits, with notes on how far they were followed or why one is withheld."""

    limits: LossLimits
    notes: list[Note]


class _Withheld(Exception):
    """No limit can be given, for the reason in the message."""


def _limits_of(case: Case) -> tuple[LossLimits, float]:
    """Return a case's limits, and the power of n in the number of subjects that a bin gets."""
    population, curve = case.population, case.curve
    floor, ceiling = population.space.density_bounds
    is_regular = not population.depends_on_horizon and floor > 0 and math.isfinite(ceiling)
    if is_regular and (growth := axis_growth(case)):
        return shrinking_limits(case, growth), 1 - sum(growth)
    if len(grids := far_grids(case)) < FEWEST_SCALES:
        raise _Withheld("the model and its bins cannot be built at enough long horizons")
    (start, coarse), (end, fine) = grids[0], grids[-1]
    filling = 1 - math.log(fine.bins / coarse.bins, end / start)
    limits = evaluated_limits(case, grids)
    is_ours = population.depends_on_horizon and not is_foreign(population.problem)
    is_linear = limits.regret is not None and limits.regret.exponent > 1 - SAME_EXPONENT
    if fine.bins == coarse.bins or is_ours or is_linear:
        return limits, filling
    # No horizon that can be evaluated is long enough for a small region to show.
    n = population.built_for(min(end, _MIDDLING_HORIZON))
    if near_ties(population, curve, n).suboptimal is None:
        return NO_LIMITS, filling
    if has_hidden_region(population, curve, n):
        raise _Withheld(
            "a small region where the arms meet more flatly could decide it, and such a region is "
            "followed only for fixed laws, a bounded density, and even bins that shrink on every "
            "axis"
        )
    return limits, filling


def _starved_exponent(case: Case, filling: float) -> float:
    """Return about the exponent that starved bins could give the losses, if C may be too small."""
    population, target = case.population, case.simulation.rule.target
    n = population.built_for(_MIDDLING_HORIZON)
    if has_valid_constant(population, target, n=n):
        return -math.inf
    rarity = least_rarity(population, target, n) * target.lipschitz**2 * case.beta / 2
    return 1 - filling * rarity / _RARITY_ERROR


def _restarts_often(simulation: Simulation) -> bool:
    try:
        return not all(restarts_rarely(simulation.epochs(n), n) for n in (10**3, 10**5, 10**7))
    except Exception:  # a user's partition need not work at horizons that are never run
        return False


def _examined(case: Case) -> tuple[LossLimits, str]:
    """Return a case's limits and the note on how deep they go, or raise `_Withheld`."""
    if _restarts_often(case.simulation):
        raise _Withheld("the partition restarts more often than by doubling")
    limits, filling = _limits_of(case)
    least_gap = least_trusted_gap(
        case.population, case.curve, case.population.built_for(_MIDDLING_HORIZON)
    )
    if limits.regret is None:
        raise _Withheld(
            f"it could be decided by gaps below {least_gap:.0e}, where the true values are too "
            "imprecise to follow it"
        )
    starved = _starved_exponent(case, filling)
    if starved > limits.regret.exponent + limits.regret.error:
        target = case.simulation.rule.target
        enough = target.lipschitz * math.sqrt((1 - limits.regret.exponent) / max(1 - starved, 1e-9))
        raise _Withheld(
            f"with C = {target.lipschitz:.3g}, rare bins starve their best arm, which could raise "
            f"the exponent as far as {starved:.2f}. It would be settled by "
            f"lipschitz={1.02 * enough:.3g} or more"
        )
    if limits.suboptimal and starved > limits.suboptimal.exponent + limits.suboptimal.error:
        limits = limits._replace(suboptimal=None)
    return limits, (
        f"The limit was followed down to gaps of {least_gap:.0e}, in regions with at least "
        f"{least_share(case.population):.0e} of the subjects."
    )


def examine(simulation: Simulation) -> Examined:
    """Return a simulation's limits with their notes. One with no prediction has neither."""
    if (case := case_of(simulation)) is None:
        return Examined(NO_LIMITS, [])
    try:
        limits, depth = _examined(case)
    except _Withheld as reason:
        return Examined(NO_LIMITS, [Note(NoteKind.WITHHELD, f"No limit: {reason}.")])
    return Examined(limits, [Note(NoteKind.EXAMINED, depth)])


def predicted_limits(simulation: Simulation) -> LossLimits:
    """Return how a simulation's predicted regret and wrong assignments grow as n does."""
    return examine(simulation).limits
