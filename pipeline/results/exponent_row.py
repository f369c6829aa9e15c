"""A cell's row of `exponents`: its slopes, limits, rates, verdict and notes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.base.notes import Note, NoteKind, unmet_assumption
from fucbcore.engines.assumptions import Assumption
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.exponents import (
    TOP_HORIZONS,
    Estimate,
    fit_exponent,
    fitted_horizons,
    is_skewed,
    measured_limit,
    own_interval,
    top_ratio,
    with_leaps_doubt,
)
from fucbcore.theory.forecast import CLOSED_FORM, LEAPS
from fucbcore.theory.growth import NO_LIMITS, Limit, LossLimits
from fucbcore.theory.remedies import remedy
from fucbcore.theory.verdicts import ABOVE, LONG_BIN, RATIO_TOLERANCE, TOLERANCE, Evidence, judge
from pipeline.results.curve_rows import Row, by_horizon
from pipeline.results.facts import BoundFacts, Summarised

_RATES = ("upper_rate", "lower_rate", "suboptimal_upper_rate", "suboptimal_lower_rate")
_PREFIXES = {"regret": "", "suboptimal": "suboptimal_"}  # of each loss' columns in `exponents`
# These keys of a row of `exponents` are not columns. They have the cell's rows of the table
# `notes`, and its `BoundFacts` as a list.
NOTE_ROWS, BOUND_FACTS = "note_rows", "bound_facts"


def _lipschitz(cell: Summarised) -> float | None:
    """Return the constant C of the policy's target, or None if it has none."""
    try:
        return float(cell.simulation.rule.target.lipschitz)
    except Unsupported:
        return None


def _slopes(cell: Summarised, replications: pl.DataFrame, fitted: list[int]) -> Row:
    """Return the columns of the slopes of regret and wrong assignments at the fitted horizons."""
    alpha = cell.parameters["alpha"] or 0
    row: Row = {}
    # Theorems 3.7 and 3.8 give these powers of the logarithm.
    for (loss, prefix), power in zip(_PREFIXES.items(), (1, alpha / (1 + alpha)), strict=True):
        samples = by_horizon(replications, loss)
        fit = fit_exponent(fitted, [samples[n] for n in fitted], power)
        names = ("exponent", "exponent_low", "exponent_high", "exponent_adjusted")
        row |= {prefix + name: value for name, value in zip(names, fit, strict=True)}
    return row


def _ratios(replications: pl.DataFrame, curve: list[Row], loss: str) -> list[Array] | None:
    """Return each horizon's losses divided by their prediction, or None if one is lacking."""
    if not all(row[f"predicted_{loss}"] for row in curve):
        return None
    samples = by_horizon(replications, loss)
    return [samples[row["n"]] / row[f"predicted_{loss}"] for row in curve]


def _is_leaped(curve: list[Row]) -> bool:
    return curve[-1].get("predicted_regret_se") is not None


def _missed_share(cell: Summarised, top: Row) -> float:
    """Return the share of predicted regret that is in starved bins, if they are not weighted in."""
    if not top.get("starved_regret") or cell.simulation.is_weighted(top["n"]):
        return 0.0
    return top["starved_regret"] / top["predicted_regret"]


def _top_ratio(cell: Summarised, curve: list[Row], ratios: list[Array] | None) -> Estimate | None:
    """Return simulated over predicted regret at the last horizons, or None with no prediction."""
    if ratios is None or not _is_leaped(curve):
        return top_ratio(ratios) if ratios else None
    errors = np.array(
        [(row["predicted_regret_se"] or 0) / row["predicted_regret"] for row in curve]
    )
    # A normal limit is off by a few pulls in each bin, which fade beside the rest as N^(-1/4).
    per_bin = np.array([row["n"] / row["bins"] for row in curve[-TOP_HORIZONS:]])
    bias = float((per_bin**-0.25).mean()) * cell.simulation.policy.for_leaps().is_normal_limit
    return with_leaps_doubt(top_ratio(ratios), errors, _missed_share(cell, curve[-1]), bias)


def _limit(
    predicted: Limit | None, curve: list[Row], ratios: list[Array] | None
) -> Estimate | None:
    """Return the estimate of the exponent as n grows, or None if there is no prediction."""
    if predicted is None or ratios is None:
        return None
    if _is_leaped(curve):
        return own_interval(predicted)
    per_bin = [row["n"] / row["bins"] for row in curve]
    return measured_limit(predicted, [row["n"] for row in curve], per_bin, ratios)


def _with_interval(name: str, estimate: Estimate | None) -> Row:
    """Return an estimate as the columns `name`, `name_low` and `name_high`."""
    values = estimate[:3] if estimate else (None, None, None)
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _skew_notes(cell: Summarised, regrets: list[Array], curve: list[Row]) -> list[Note]:
    """Return a note if the replications are skewed or may be, or else an empty list."""
    simulation, rule, top = cell.simulation, cell.simulation.rule, curve[-1]
    if simulation.is_controlled:  # the little noise that is left is skewed by nature
        regrets = [one for one in regrets if one.max() > (1 + RATIO_TOLERANCE) * np.median(one)]
    is_long, missed = top["n"] >= LONG_BIN * top["bins"], _missed_share(cell, top)
    may_starve = is_long and not _is_leaped(curve) and rule.policy.can_starve(rule.target)
    # The intervals fail just when no replication has met a starved bin, so no test can tell.
    if missed > RATIO_TOLERANCE:
        finding = (
            f"may be skewed, as leaps put {missed:.0%} of the last horizon's regret in bins that "
            "starve their best arm"
        )
    elif any(map(is_skewed, regrets)):
        finding = "are skewed"
    elif may_starve and not simulation.is_weighted(top["n"]):
        finding = "may be skewed, as this policy can starve the best arm in rare bins"
    else:
        return []
    text = f"Replications {finding}: mean regret may be too low, and its intervals too narrow."
    return [Note(NoteKind.SKEWED, text)]


def _precision_notes(cell: Summarised, curve: list[Row]) -> list[Note]:
    """Return a note if some horizon misses the precision asked for, or else an empty list."""
    if not cell.precision:
        return []
    errors = [(row["regret_se"] or 0) / (abs(row["regret_mean"]) or 1) for row in curve]
    if not (missed := sum(error > cell.precision for error in errors)):
        return []
    text = (
        f"The precision of {cell.precision:g} is missed at {missed} of {len(curve)} horizons, with "
        f"errors up to {max(errors):.2g}, as limits.cpu_hours or the size of the table ended it."
    )
    return [Note(NoteKind.PRECISION_MISSED, text)]


def _judged_rate(
    cell: Summarised, curve: list[Row], bounds: Bounds | BoundFacts | None, *, has_limit: bool
) -> tuple[float | None, list[Note]]:
    """Return the rate that a cell is judged against, if any, with a note if that needs one."""
    if cell.simulation.explore:
        return None, [
            unmet_assumption("No rate is judged, since fair draws make regret linear in n.")
        ]
    if bounds is None or bounds.rates["upper_rate"]:
        return bounds.rates["upper_rate"] if bounds else None, []
    # Bins that do not shrink with n end in linear regret, whatever slope they pass through.
    shrinks = len(curve) == 1 or curve[0]["bins"] < curve[-1]["bins"]
    if (lower := bounds.rates["lower_rate"]) and not shrinks:
        text = "The lower rate is not judged, since the bins do not shrink with n."
        return None, [unmet_assumption(text)]
    if shrinks and has_limit and not bounds.is_fallback and (rate := bounds.two_arm_rate):
        text = (
            f"The verdict is against the lower rate for two arms, {rate:.3f}. No policy beats it "
            "with more arms either, since those can be copies of the first."
        )
        return rate, [unmet_assumption(text)]
    return lower, []


def _share_of_uniform(top: Row) -> tuple[float, float]:
    """Return regret as a share of uniform assignment's, and the standard error of that."""
    if not (uniform := top["uniform_regret"]):
        return 1, 0
    return top["regret_mean"] / uniform, (top["regret_se"] or 0) / uniform


def exponents_of(
    cell: Summarised,
    replications: pl.DataFrame,
    curve: list[Row],
    bounds: Bounds | BoundFacts | None,
    predicted: LossLimits = NO_LIMITS,
    without_bounds: str | None = None,
    on_limits: Sequence[Note] = (),
) -> Row:
    """Return a cell's row of `exponents`: its slopes, limits, rates, verdict and notes.

    `without_bounds` replaces the usual note for a cell whose `bounds` are None. `on_limits` has
    the notes that came with the `predicted` limits.
    """
    fitted, top = fitted_horizons([row["n"] for row in curve]), curve[-1]
    row = _slopes(cell, replications, fitted)
    ratios = {loss: _ratios(replications, curve, loss) for loss in _PREFIXES}
    limits = {}
    for (loss, prefix), own in zip(_PREFIXES.items(), predicted, strict=True):
        limits[loss] = _limit(own, curve, ratios[loss])
        row |= _with_interval(f"{prefix}exponent_limit", limits[loss])
        row[f"{prefix}predicted_exponent"] = own and own.exponent
        row[f"{prefix}limit_log_power"] = own and own.log_power
    limit, ratio = limits["regret"], _top_ratio(cell, curve, ratios["regret"])

    rates = bounds.rates if bounds else dict.fromkeys(_RATES)
    log_power, is_fallback = (bounds.rate_log_power, bounds.is_fallback) if bounds else (0.0, False)
    regrets = list(map(by_horizon(replications, "regret").__getitem__, fitted))
    says_why_not = any(note.kind == NoteKind.WITHHELD for note in on_limits)
    evidence = Evidence(
        fit_exponent(fitted, regrets, log_power),
        len(fitted),
        *_share_of_uniform(top),
        per_bin=top["n"] / top["bins"],
        limit=limit,
        ratio=ratio,
        is_withheld=says_why_not and top["predicted_regret"] is not None,
        is_leaped=_is_leaped(curve),
    )
    rate, on_rate = _judged_rate(cell, curve, bounds, has_limit=limit is not None)
    is_proved = rates["upper_rate"] is not None
    verdict = judge(evidence, rate, is_proved=is_proved, is_fallback=is_fallback)

    unknown = cell.simulation.assumptions.obstacle(Assumption.KNOWN_LAWS)
    unclaimed = without_bounds or f"The paper's bounds and rates are not claimed for {unknown}."
    notes = bounds.notes if bounds else [unmet_assumption(unclaimed)]
    notes += [*on_rate, *(on_limits if limit or says_why_not else ())]
    if verdict == ABOVE and not is_proved:
        notes.append(
            unmet_assumption("The rate is only a lower one, so regret may well exceed it.")
        )
    sizes = top["n"], top["replications"]
    if rate and (advice := remedy(cell.simulation, *sizes, evidence, verdict, predicted.regret)):
        notes.append(Note(NoteKind.WITHHELD, advice))
    notes += [*_skew_notes(cell, regrets, curve), *_precision_notes(cell, curve)]
    return {
        **row,
        **_with_interval("prediction_ratio", ratio),
        "prediction_method": ratio and (LEAPS if evidence.is_leaped else CLOSED_FORM),
        **rates,
        "rate_log_power": log_power,
        "rate_is_fallback": is_fallback,
        "fitted_horizons": fitted,
        "top_horizon": top["n"],
        "share_of_uniform": float(evidence.share),
        "verdict": verdict,
        "tolerance": TOLERANCE,
        "notes": " ".join(notes),
        NOTE_ROWS: [{"kind": str(note.kind), "text": str(note)} for note in notes],
        BOUND_FACTS: list(BoundFacts.of(bounds)) if isinstance(bounds, Bounds) else None,
        "lipschitz": _lipschitz(cell),
        "holder": bounds and bounds.holder,
        "margin": bounds and bounds.margin,
        "code": cell.code,
    }
