"""The exponent that the predicted regret tends to as n grows. No theorem's rate is read.

As bins shrink, the prediction splits in two. Exploration is spent where the arms are within
w = sqrt(ln N / N) of each other, and bias comes from giving a whole bin one arm. Each is a power of
its own scale, measured on the model, and the partition says how that scale falls with n. The part
that grows faster is the limit, however small its constant.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.notes import Note, NoteKind
from fucbcore.functionals import Mean
from fucbcore.partitions.grids import Axis, EvenAxis, Grid
from fucbcore.partitions.schemes import restarts_rarely
from fucbcore.plugins.user_code import is_foreign
from fucbcore.simulation import Simulation
from fucbcore.theory.bias import steepest_crossing, surveyed_bias
from fucbcore.theory.margin import (
    credible_regions,
    has_ever_finer_ties,
    has_hidden_region,
    near_ties,
)
from fucbcore.theory.powers import FEWEST_SCALES, Power, least_power
from fucbcore.theory.prediction import Case, case_of, epoch_loss
from fucbcore.theory.regions import least_share
from fucbcore.theory.smoothness import holder_of
from fucbcore.theory.starvation import has_valid_constant, least_rarity
from fucbcore.theory.survey import least_trusted_gap

_TIE, _CLEARLY_CRITICAL = 0.005, 0.02
_FAR_HORIZONS, _FARTHEST, _FAR_BINS_PER_AXIS = 6, 40, 2**20
_ROUGH_BIAS = 0.1  # the error of a power that a survey has hardly measured
_FROZEN_LOG = 30.0
_MIDDLING_HORIZON = 10**6  # at which laws that change with n are searched for small regions
_RARITY_ERROR = 1.2  # the rarest way to starve a bin may be this much commoner than those tried


class Limit(NamedTuple):
    """A loss that grows as n^exponent (ln n)^log_power. `error` is that of working it out."""

    exponent: float
    error: float
    log_power: float | None

    def reaching(self, exponent: float) -> "Limit":
        """Return it with an interval that also holds this exponent."""
        if abs(exponent - self.exponent) <= self.error:
            return self
        far = self.exponent - math.copysign(self.error, exponent - self.exponent)
        return Limit((far + exponent) / 2, abs(far - exponent) / 2, None)


class LossLimits(NamedTuple):
    """The limits of regret and of wrong assignments. One that cannot be told is None."""

    regret: Limit | None = None
    suboptimal: Limit | None = None


NO_LIMITS = LossLimits()


class Examined(NamedTuple):
    """A simulation's limits, with notes on how far they were followed or why one is withheld."""

    limits: LossLimits
    notes: list[Note]


class _Withheld(Exception):
    """No limit can be given, for the reason in the message."""


def _axis_growth(case: Case) -> tuple[float, ...] | None:
    """Return the power of n in each continuous axis' number of bins.

    It is None unless every axis is cut evenly, into ever more bins.
    """

    def axes(n: int) -> list[Axis]:
        space, gamma = case.population.space, case.population.gamma
        return [case.simulation.partition.axis(k, n, space, gamma) for k in range(space.d)]

    if not all(isinstance(axis, EvenAxis) for axis in axes(1000)):
        return None
    try:
        near, far = ([math.log2(axis.size) for axis in axes(2**k)] for k in (500, 1000))
        built = zip(axes(10**9), case.grid(10**9).axes, strict=False)
        if any(asked.size != axis.size for asked, axis in built):
            return None
    except Exception:  # a user's partition need not work at such horizons
        return None
    growth = tuple((late - early) / 500 for early, late in zip(near, far, strict=True))
    return growth if min(growth) > 0 else None


def _exploration(power: Power | None, growth: tuple[float, ...]) -> Limit | None:
    """Return how the loss from exploring grows, given the power of the near ties."""
    if power is None:
        return None
    # Even arms that stay apart are tried about 1 / w^2 times, which caps the power at 2. At 2
    # exactly, every scale from w up adds as much, and that is a further logarithm.
    power = power.at_least(0)
    value, fall = min(power.value, 2), max(1 - sum(growth), 0) / 2
    is_critical = abs(power.value - 2) <= max(power.error, 0.005)
    error = 0 if power.value - power.error > 2 else power.error
    log_power = value / 2 + is_critical + power.has_log
    is_unclear = is_critical and power.error > _CLEARLY_CRITICAL
    return Limit(1 - fall * value, fall * error, None if is_unclear else log_power)


def _in_wide_bins(case: Case, power: Power | None, coarseness: float, loss: int) -> Power | None:
    """Return the power of exploration where bins may be wider than the strips of near ties.

    Bins have the side h where w = h^coarseness. If a region's leads reach w within a bin, the bin's
    average lead is above w, and it explores less. `loss` is 0 for regret and 1 for wrong arms.
    """
    regions = credible_regions(case.population, case.curve, 1)
    if power is None or power.value >= 2 or not regions:
        return power
    own = [(one.power.value + (0 if loss else one.cost), one.order) for one in regions]
    if not any(order * coarseness > 1.02 and value <= power.high + _TIE for value, order in own):
        return power
    least = min(2 - (2 - value) / max(order * coarseness, 1) for value, order in own)
    return Power(least, power.error)


def _faster(exploration: Limit | None, bias: Limit, can_lead: bool) -> Limit | None:
    """Return the limit of whichever part of the loss grows faster.

    `can_lead` says that the bins are wider than the laws' smoothness calls for.
    """
    if exploration is None:
        return None
    excess = bias.exponent - bias.error - exploration.exponent
    # On a tie exploration leads by its logarithm.
    if excess > max(_TIE, exploration.error):
        return bias
    if can_lead and bias.exponent + bias.error > exploration.exponent + _TIE:
        return exploration.reaching(bias.exponent + bias.error)
    return exploration._replace(error=max(exploration.error, excess))


def _bias_powers(case: Case, paces: tuple[float, ...]) -> list[Power]:
    """Return the powers of the finest side in the bias of regret and of wrong assignments."""
    population, curve = case.population, case.curve
    ignores = case.simulation.partition.discrete == "ignore"
    pooled = (ignores,) * len(population.covariates.level_counts)
    # Neighbouring sides share their points, which about doubles the error of a survey.
    powers = [
        one._replace(error=2 * one.error) for one in surveyed_bias(population, curve, paces, pooled)
    ]
    is_own = curve is population.curve and not any(pooled)
    is_continuous = is_own and holder_of(population, 1).constant
    if crossing := steepest_crossing(population, curve):
        # A share h of the subjects are in bins across a boundary, whichever way it faces.
        local = [Power.between(min(paces) * p.low, p.high) for p in (crossing.plus(1), Power(1))]
        is_smooth = is_own and not has_ever_finer_ties(population, curve)
        floor = min(paces) if is_smooth else 0
        lesser = [_lesser_bias(*both, floor) for both in zip(powers, local, strict=True)]
        powers = local if is_continuous and is_smooth else lesser
    if not is_continuous:
        return powers
    # A bin's best arm can be wrong only for subjects whose lead is within h^gamma.
    floors = (
        min(paces) * population.gamma * one.low if one else 0
        for one in near_ties(population, curve, 1)
    )
    return [one.at_least(floor) for one, floor in zip(powers, floors, strict=True)]


def _lesser_bias(surveyed: Power, local: Power, floor: float) -> Power:
    """Return the power of the bias, from a survey's and that of the steepest boundary.

    A small island of another best arm misleads a survey, whose power is then kept above `floor`.
    """
    if surveyed.error > _ROUGH_BIAS and surveyed.value < local.low:
        return Power.between(min(max(surveyed.low, floor), local.low), local.high)
    return least_power(surveyed, local) or surveyed


def _shrinking_limits(case: Case, growth: tuple[float, ...]) -> LossLimits:
    """Return the limits for a fixed model, on bins that shrink along every axis."""
    population, finest, limits = case.population, max(growth), []
    coarseness = (1 - sum(growth)) / 2 / min(growth)
    ties, biases = (
        near_ties(population, case.curve, 1),
        _bias_powers(case, tuple(g / finest for g in growth)),
    )
    for loss, (power, bias) in enumerate(zip(ties, biases, strict=True)):
        limit = _faster(
            _exploration(_in_wide_bins(case, power, coarseness, loss), growth),
            Limit(1 - finest * bias.value, finest * bias.error, float(bias.has_log)),
            can_lead=coarseness > population.gamma + 0.01,
        )
        if limit and power and coarseness > 2 and not _averages_are_exact(case):
            # A bin's average law can misrank arms that are within h^2, as near ties then show.
            limit = limit.reaching(max(limit.exponent, 1 - 2 * min(growth) * power.low))
        limits.append(limit)
    return LossLimits(*limits)


def _averages_are_exact(case: Case) -> bool:
    """Return whether the score of a bin's average law is that of its average theta."""
    return case.population.line is not None or type(case.simulation.rule.target) is Mean


def _far_grids(case: Case) -> list[tuple[int, Grid]]:
    """Return far horizons with their grids.

    They are from the upper half, on a log scale, of those for which the model can be built.
    """
    found = []
    for n in (10**power for power in range(2, _FARTHEST + 1)):
        try:
            grid = case.grid(n)
            if max(axis.size for axis in grid.axes) > _FAR_BINS_PER_AXIS:
                break
            case.population.check(n)
        except Exception:  # a user's model need not work beyond the horizons that can be run
            break
        found.append((n, grid))
    upper = found[-max(FEWEST_SCALES, len(found) // 2) :]
    return upper[:: -max(1, len(upper) // _FAR_HORIZONS)][::-1]


def _evaluated_limits(case: Case, grids: list[tuple[int, Grid]]) -> LossLimits:
    """Return the limits by evaluating the prediction at far horizons.

    This serves bins that stay wide, and models that change with n. Holding ln N fixed leaves a pure
    power of n, and varying it gives the logarithm's own power.
    """
    losses = np.array([epoch_loss(case, grid, n, n, _FROZEN_LOG) for n, grid in grids])
    (top, finest), logs = grids[-1], np.array([math.log(n) for n, _ in grids])
    doubled = epoch_loss(case, finest, top, top, 2 * _FROZEN_LOG)

    def limit(values: Array, raised: float) -> Limit | None:
        if not (values > 0).all():
            return None
        halves = (slice(len(logs) // 2 + 1), slice((len(logs) - 1) // 2, None))
        early, late = (np.polyfit(logs[half], np.log(values[half]), 1)[0] for half in halves)
        # A slope that still changes may go on doing so. No loss falls, or grows faster than n.
        ends = np.clip([early, late + 2 * (late - early)], 0, 1)
        return Limit(float(ends.mean()), float(np.ptp(ends)) / 2, math.log2(raised / values[-1]))

    return LossLimits(*itertools.starmap(limit, zip(losses.T, doubled, strict=True)))


def _limits_of(case: Case) -> tuple[LossLimits, float]:
    """Return a case's limits, and the power of n in the number of subjects that a bin gets."""
    population, curve = case.population, case.curve
    floor, ceiling = population.space.density_bounds
    is_regular = not population.depends_on_horizon and floor > 0 and math.isfinite(ceiling)
    if is_regular and (growth := _axis_growth(case)):
        return _shrinking_limits(case, growth), 1 - sum(growth)
    if len(grids := _far_grids(case)) < FEWEST_SCALES:
        raise _Withheld("the model and its bins cannot be built at enough long horizons")
    (start, coarse), (end, fine) = grids[0], grids[-1]
    filling = 1 - math.log(fine.bins / coarse.bins, end / start)
    limits = _evaluated_limits(case, grids)
    is_ours = population.depends_on_horizon and not is_foreign(population.problem)
    is_linear = limits.regret is not None and limits.regret.exponent > 1 - _TIE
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
