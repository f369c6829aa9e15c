"""From one cell's replications to its regret curve and its exponents."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidInput, Unsupported
from fucbcore.base.notes import Note, NoteKind, unmet_assumption
from fucbcore.engines.assumptions import Assumption
from fucbcore.engines.result import AnalysisQuality
from fucbcore.plugins.user_code import blamed
from fucbcore.populations.known import KnownLaws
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
from fucbcore.theory.forecast import CLOSED_FORM, LEAPS, Forecast, Prediction, forecast
from fucbcore.theory.growth import NO_LIMITS, Limit, LossLimits
from fucbcore.theory.remedies import remedy
from fucbcore.theory.verdicts import ABOVE, LONG_BIN, RATIO_TOLERANCE, TOLERANCE, Evidence, judge
from pipeline.config.cells import Cell

Row = dict[str, Any]
_RATES = ("upper_rate", "lower_rate", "suboptimal_upper_rate", "suboptimal_lower_rate")
_PREFIXES = {"regret": "", "suboptimal": "suboptimal_"}  # of each loss' columns in `exponents`
Z_95 = 1.96  # the normal quantile of a two-sided 95% interval
# This key of a row of `exponents` is not a column. It has the cell's rows of the table `notes`.
NOTE_ROWS = "note_rows"


class Summary(NamedTuple):
    """One cell's replications, its rows of `curves`, and its row of `exponents`."""

    cell: Cell
    replications: pl.DataFrame
    curve: list[Row]
    exponents: Row


def by_horizon(replications: pl.DataFrame, column: str) -> dict[int, Array]:
    """Split a column into an array for each horizon. The rows must be sorted by horizon.

    NumPy then does the averaging, since Polars' grouped means are not the same from run to run.
    """
    horizons, starts = np.unique(replications["n"].to_numpy(), return_index=True)
    return dict(
        zip(horizons.tolist(), np.split(replications[column].to_numpy(), starts[1:]), strict=True)
    )


def standard_error(sample: Array) -> float | None:
    return float(sample.std(ddof=1)) / math.sqrt(sample.size) if sample.size > 1 else None


def bounds_of(cell: Cell) -> Bounds | None:
    """Return the paper's bounds for a cell, or None if its true laws are not known."""
    simulation = cell.simulation
    if not simulation.assumptions.hold(Assumption.KNOWN_LAWS):
        return None
    assert isinstance(simulation.population, KnownLaws)
    return Bounds(simulation, simulation.population, cell.horizons)


def _lipschitz(cell: Cell) -> float | None:
    """Return the constant C of the policy's target, or None if it has none."""
    try:
        return float(cell.simulation.rule.target.lipschitz)
    except Unsupported:
        return None


def _appraisals(replications: pl.DataFrame) -> dict[int, Row]:
    """Return the mean measures of the analysis, such as coverage and power, by horizon.

    They are null if some run was too small to be analysed.
    """
    rows: dict[int, Row] = defaultdict(dict)
    for name in AnalysisQuality._fields:
        for n, sample in by_horizon(replications, name).items():
            is_known = not np.isnan(sample).any()
            rows[n][name] = float(sample.mean()) if is_known else None
            if name in ("coverage", "interval_width", "rule_regret"):
                rows[n][f"{name}_se"] = standard_error(sample) if is_known else None
            if name == "power":
                ends = _wilson(sample) if is_known else (None, None)
                rows[n]["power_low"], rows[n]["power_high"] = ends
    return rows


def _wilson(events: Array) -> tuple[float, float]:
    """Return Wilson's 95% interval for the share of ones among the events."""
    share, doubt = float(events.mean()), Z_95**2 / events.size
    centre, half = share + doubt / 2, math.sqrt(doubt * share * (1 - share) + doubt**2 / 4)
    return max((centre - half) / (1 + doubt), 0), min((centre + half) / (1 + doubt), 1)


def _curve(
    cell: Cell,
    replications: pl.DataFrame,
    bounds: Bounds | None,
    predictions: Mapping[int, Prediction],
) -> list[Row]:
    """Return a cell's rows of `curves`: its losses, predictions and bounds at each horizon."""
    regrets, wrong, bins = (by_horizon(replications, c) for c in ("regret", "suboptimal", "bins"))
    are_draws = cell.simulation.runs_on.gives_draws
    rows, appraisals = [], _appraisals(replications)
    for n, regret in regrets.items():
        uniform, mean_wrong = cell.simulation.population.uniform_loss(n), float(wrong[n].mean())
        predicted = predictions.get(n)
        rows.append(
            {
                "n": n,
                "replications": regret.size,
                "bins": float(bins[n].mean()),
                "regret_mean": float(regret.mean()),
                "regret_se": standard_error(regret),
                "regret_q90": float(np.quantile(regret, 0.9)) if are_draws else None,
                "regret_max": float(regret.max()) if are_draws else None,
                "suboptimal_mean": mean_wrong,
                "suboptimal_se": standard_error(wrong[n]),
                "predicted_regret": predicted and predicted.regret,
                "predicted_regret_se": predicted and predicted.regret_se,
                "starved_regret": predicted and predicted.starved_regret,
                "predicted_suboptimal": predicted and predicted.suboptimal,
                "uniform_regret": uniform.regret,
                "uniform_suboptimal": uniform.suboptimal,
                "upper_bound": bounds and bounds.upper_bound(n),
                "lower_bound": bounds and bounds.lower_bound(n),
                "regret_floor": bounds and bounds.regret_floor(n),
                "suboptimal_lower_bound": bounds and bounds.suboptimal_lower_bound(n),
                "implied_regret": bounds and bounds.regret_implied_by(mean_wrong, n),
                **appraisals[n],
            }
        )
    return rows


def _slopes(cell: Cell, replications: pl.DataFrame, fitted: list[int]) -> Row:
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


def _missed_share(cell: Cell, top: Row) -> float:
    """Return the share of predicted regret that is in starved bins, if they are not weighted in."""
    if not top.get("starved_regret") or cell.simulation.is_weighted(top["n"]):
        return 0.0
    return top["starved_regret"] / top["predicted_regret"]


def _top_ratio(cell: Cell, curve: list[Row], ratios: list[Array] | None) -> Estimate | None:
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


def _skew_notes(cell: Cell, regrets: list[Array], curve: list[Row]) -> list[Note]:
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


def _precision_notes(cell: Cell, curve: list[Row]) -> list[Note]:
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
    cell: Cell, curve: list[Row], bounds: Bounds | None, *, has_limit: bool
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
    cell: Cell,
    replications: pl.DataFrame,
    curve: list[Row],
    bounds: Bounds | None,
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
        "lipschitz": _lipschitz(cell),
        "holder": bounds and bounds.holder,
        "margin": bounds and bounds.margin,
        "code": cell.code,
    }


def _without_theory(cell: Cell, replications: pl.DataFrame, reason: str) -> Summary:
    """Return the summary of a cell whose laws could not be examined, for this reason."""
    curve = _curve(cell, replications, None, {})
    note = f"No prediction, limit, bound or rate: {reason}"
    return Summary(
        cell,
        replications,
        curve,
        exponents_of(cell, replications, curve, None, without_bounds=note),
    )


def summarise(cell: Cell, replications: pl.DataFrame) -> Summary:
    """Work out a cell's curve and exponents from its replications."""
    population = cell.simulation.population
    try:
        if isinstance(population, KnownLaws) and population.is_slow_to_examine:
            return _without_theory(cell, replications, "the laws' cdfs are too slow to examine.")
        bounds = bounds_of(cell)
        predictions, (limits, notes) = (
            forecast(cell.simulation, cell.horizons) if bounds else Forecast()
        )
        curve = _curve(cell, replications, bounds, predictions)
        exponents = exponents_of(cell, replications, curve, bounds, limits, on_limits=notes)
    except Exception as raised:
        # The theory seeks out corners of a user's model that no simulated subject has met.
        error = blamed(raised)
        if not (cell.user_classes and isinstance(error, InvalidInput)) or cell.config["debug"]:
            raise
        return _without_theory(
            cell, replications, f"the model failed where it was examined: {error}"
        )
    return Summary(cell, replications, curve, exponents)
