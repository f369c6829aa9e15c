"""The exponent that the predicted regret tends to as n grows, or why none can be given.

No theorem's rate is read, so a limit can contradict the paper.
"""

import math
from typing import NamedTuple

from fucbcore.base.notes import Note, NoteKind
from fucbcore.engines.leaps.leaper import Unsuitable
from fucbcore.engines.leaps.suitability import FARTHEST_POWER
from fucbcore.partitions.schemes import restarts_rarely
from fucbcore.plugins.user_code import is_foreign
from fucbcore.simulation import Simulation
from fucbcore.theory.far_horizons import evaluated_limits, far_grids, leaped_limits
from fucbcore.theory.growth import NO_LIMITS, SAME_EXPONENT, LossLimits
from fucbcore.theory.leap_growth import Exploring, GapLaw, exploring_growth
from fucbcore.theory.leap_prediction import MIDDLING_HORIZON, LeapCase, leap_case
from fucbcore.theory.margin import has_hidden_region, near_ties
from fucbcore.theory.powers import FEWEST_SCALES
from fucbcore.theory.prediction import Case, case_of
from fucbcore.theory.regions import least_share
from fucbcore.theory.shrinking_bins import axis_growth, gap_laws, shrinking_limits
from fucbcore.theory.starvation import has_valid_constant, least_rarity
from fucbcore.theory.survey import least_trusted_gap

_RARITY_ERROR = 1.2  # the rarest way to starve a bin may be this much commoner than those tried
_FEWEST_POWERS = 9  # of ten, in the subjects of a bin, to which a policy's formulas must hold


class Examined(NamedTuple):
    """A simulation's limits, with notes on how far they were followed or why one is withheld."""

    limits: LossLimits
    notes: list[Note]


class _Withheld(Exception):
    """No limit can be given, for the reason in the message."""


class _Found(NamedTuple):
    """Limits, the power of n in a bin's subjects, and how the regret from exploring grows."""

    limits: LossLimits
    filling: float
    exploring: Exploring | None = None


def _regular_growth(case: Case) -> tuple[float, ...] | None:
    """Return `axis_growth` if the laws are fixed and the density is bounded, and otherwise None."""
    floor, ceiling = case.population.space.density_bounds
    is_regular = not case.population.depends_on_horizon and floor > 0 and math.isfinite(ceiling)
    return axis_growth(case) if is_regular else None


def _on_shrinking_bins(case: Case, growth: tuple[float, ...], leaps: LeapCase | None) -> _Found:
    filling = 1 - sum(growth)
    if leaps is None:
        return _Found(shrinking_limits(case, growth), filling)
    exploring = exploring_growth(leaps, gap_laws(case, growth), max(filling, 0))
    limits = shrinking_limits(case, growth, [one.limit for one in exploring])
    return _Found(limits, filling, exploring[0])


def _with_starvation(leaps: LeapCase, found: _Found) -> _Found:
    """Return limits from far horizons, raised where starved bins would take over only later."""
    case = leaps.case
    laws = [power and GapLaw(power) for power in near_ties(case.population, case.curve, 1)]
    exploring, limits = exploring_growth(leaps, laws, found.filling), []
    for limit, (_, starved) in zip(found.limits, exploring, strict=True):
        limits.append(limit and Exploring(limit, starved).limit)
    return _Found(LossLimits(*limits), found.filling, exploring[0])


def _at_far_horizons(case: Case, leaps: LeapCase | None) -> _Found:
    """Return the limits for bins or laws that are not regular, or raise `_Withheld`."""
    population, curve = case.population, case.curve
    most_per_bin = 10.0 ** (leaps.way.farthest_power if leaps else FARTHEST_POWER)
    grids = far_grids(case, most_per_bin)
    if len(grids) < FEWEST_SCALES:
        raise _Withheld("the model and its bins cannot be built at enough long horizons")
    (start, coarse), (end, fine) = grids[0], grids[-1]
    limits = leaped_limits(leaps, grids) if leaps else evaluated_limits(case, grids)
    found = _Found(limits, 1 - math.log(fine.bins / coarse.bins, end / start))
    is_ours = population.depends_on_horizon and not is_foreign(population.problem)
    is_linear = limits.regret is not None and limits.regret.exponent > 1 - SAME_EXPONENT
    if fine.bins <= coarse.bins or is_ours or is_linear:
        return found
    # No horizon that can be evaluated is long enough for a small region to show.
    n = population.built_for(min(end, MIDDLING_HORIZON))
    if near_ties(population, curve, n).suboptimal is None:
        return found._replace(limits=NO_LIMITS)
    if has_hidden_region(population, curve, n):
        raise _Withheld(
            "a small region where the arms meet more flatly could decide it, and such a region is "
            "followed only for fixed laws, a bounded density, and even bins that shrink on every "
            "axis"
        )
    return _with_starvation(leaps, found) if leaps and not population.depends_on_horizon else found


def _rarity(case: Case) -> float:
    """Return about the least kappa for which F-UCB starves a bin with a chance of N^-kappa."""
    population, target = case.population, case.simulation.rule.target
    n = population.built_for(MIDDLING_HORIZON)
    if has_valid_constant(population, target, n=n):
        return math.inf
    return least_rarity(population, target, n) * target.lipschitz**2 * case.beta / 2 / _RARITY_ERROR


def has_sound_closed_form(simulation: Simulation) -> bool:
    """Return whether it is F-UCB with so large a C that starved bins add next to nothing."""
    case = case_of(simulation)
    return case is not None and _rarity(case) >= 1


def _unless_starved(case: Case, found: _Found) -> LossLimits:
    """Return the closed form's limits, without any that starved bins could raise."""
    limits, starved = found.limits, 1 - max(found.filling, 1e-9) * _rarity(case)
    if limits.regret and starved > limits.regret.exponent + limits.regret.error:
        constant = case.simulation.rule.target.lipschitz
        enough = constant * math.sqrt((1 - limits.regret.exponent) / max(1 - starved, 1e-9))
        raise _Withheld(
            f"with C = {constant:.3g}, rare bins starve their best arm, which could raise the "
            f"exponent as far as {starved:.2f}. It would be settled by three horizons that reach "
            f"10,000 subjects a bin, or by lipschitz={1.02 * enough:.3g} or more"
        )
    if limits.suboptimal and starved > limits.suboptimal.exponent + limits.suboptimal.error:
        return limits._replace(suboptimal=None)
    return limits


def _restarts_often(simulation: Simulation) -> bool:
    try:
        return not all(restarts_rarely(simulation.epochs(n), n) for n in (10**3, 10**5, 10**7))
    except Exception:  # a user's partition need not work at horizons that are never run
        return False


def _leap_remarks(leaps: LeapCase, found: _Found) -> list[str]:
    """Return the sentences on what sets a limit that comes from leaps, and on how far they went."""
    remarks, regret, exploring = [], found.limits.regret, found.exploring
    starved = exploring.starved if exploring and exploring.is_starved else None
    if regret and starved and starved.exponent > regret.exponent - regret.error - SAME_EXPONENT:
        remarks.append("Bins that starve their best arm set the limit.")
    if leaps.way.rule.policy.is_normal_limit:
        remarks.append("The prediction and the limit are those of the policy's normal limit.")
    if leaps.way.farthest_power < FARTHEST_POWER:
        remarks.append(
            f"The limit was followed up to 1e{leaps.way.farthest_power} subjects a bin, beyond "
            "which the policy's choices change abruptly, as they do when a formula rounds."
        )
    return remarks


def _examined(case: Case, leaps: LeapCase | None) -> tuple[LossLimits, list[str]]:
    """Return a case's limits and the remarks on them, or raise `_Withheld`."""
    if _restarts_often(case.simulation):
        raise _Withheld("the partition restarts more often than by doubling")
    if leaps and leaps.way.farthest_power < _FEWEST_POWERS:
        raise _Withheld(
            "the policy fails, or its choices change abruptly, in bins too small to show one"
        )
    growth, population = _regular_growth(case), case.population
    found = _on_shrinking_bins(case, growth, leaps) if growth else _at_far_horizons(case, leaps)
    least_gap = least_trusted_gap(population, case.curve, population.built_for(MIDDLING_HORIZON))
    if found.limits.regret is None:
        raise _Withheld(
            f"it could be decided by gaps below {least_gap:.0e}, where the true values are too "
            "imprecise to follow it"
        )
    depth = (
        f"The limit was followed down to gaps of {least_gap:.0e}, in regions with at least "
        f"{least_share(population):.0e} of the subjects."
    )
    if leaps:
        return found.limits, [*_leap_remarks(leaps, found), depth]
    return _unless_starved(case, found), [depth]


def examine_case(case: Case, leaps: LeapCase | None = None) -> Examined:
    """Return a case's limits with their notes, from `leaps` or else from F-UCB's closed form."""
    try:
        limits, remarks = _examined(case, leaps)
    except _Withheld as reason:
        return Examined(NO_LIMITS, [Note(NoteKind.WITHHELD, f"No limit: {reason}.")])
    return Examined(limits, [Note(NoteKind.EXAMINED, remark) for remark in remarks])


def examine(simulation: Simulation) -> Examined:
    """Return a simulation's limits with their notes. One with no prediction has neither."""
    if (case := case_of(simulation)) and has_sound_closed_form(simulation):
        return examine_case(case)
    try:
        leaps = leap_case(simulation)
        return examine_case(leaps.case, leaps)
    except Unsuitable:
        return examine_case(case) if case else Examined(NO_LIMITS, [])


def predicted_limits(simulation: Simulation) -> LossLimits:
    """Return how a simulation's predicted regret and wrong assignments grow as n does."""
    return examine(simulation).limits
