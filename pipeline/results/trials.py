"""A trial's own tables: its arms, the gains of a rule and of adaptive assignment, and the rule."""

from collections.abc import Iterator, Sequence

import numpy as np

from fucbcore.inference.adaptive_gains import adaptive_gains
from fucbcore.inference.findings import Findings
from fucbcore.inference.intervals import Interval, ScoreMean
from fucbcore.inference.scores import plug_in
from pipeline.config.cells import Cell
from pipeline.config.sources import TrialSource
from pipeline.results.curve_rows import Z_95, Row
from pipeline.results.summaries import Summary
from pipeline.trial.groups import describe_group
from pipeline.trial.study import account_of


def _columns(name: str, interval: Interval) -> Row:
    """Return an interval as the columns `name`, `name_low` and `name_high`."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(float, interval), strict=True))


def _in_own_units(source: TrialSource, score: float) -> float:
    """Convert a score to the functional's value in the units of the trial's outcome."""
    return float(source.study.mirrored(source.population.functional.from_score(score)))


def _estimate(source: TrialSource, score: ScoreMean) -> Interval:
    """Return a score's estimate and interval in the units of the trial's outcome."""
    value, *ends = (_in_own_units(source, one) for one in score.interval)
    return Interval(value, min(ends), max(ends))


def _declared_weights(source: TrialSource) -> np.ndarray:
    """Return a weight for each complete row of the file, by the design that the user stated."""
    data = source.study.data
    design, weights = data.design, np.ones(len(data.arm))
    if design.weight is not None:
        weights = design.weight
    if design.stratum is not None:
        cell = design.stratum * len(data.labels) + data.arm
        totals = np.bincount(design.stratum, weights)[design.stratum]
        return weights * totals / np.bincount(cell, weights)[cell]
    return weights if design.chance is None else weights / design.chance


def _arms(source: TrialSource, found: Findings) -> Iterator[Row]:
    """Yield a cell's rows of the table `arms`, one for each arm."""
    functional, study, data = source.population.functional, source.study, source.study.data
    weights, levels = _declared_weights(source), found.model.levels
    for arm, label in enumerate(data.labels):
        own = data.arm == arm
        mirrored = study.mirrored(data.outcome[own]).clip(*study.support)
        unadjusted = plug_in(functional, mirrored, np.ones(len(mirrored)), levels)
        raw = plug_in(functional, data.outcome[own], weights[own], levels)
        yield {
            "arm": label,
            "count": len(mirrored),
            "value": functional.from_score(raw),
            "unadjusted": _in_own_units(source, unadjusted),
            **_columns("estimate", _estimate(source, found.values[arm])),
            "estimate_se": found.values[arm].se,
            **_columns("shortfall", found.leads[arm].interval),
            "shortfall_se": found.leads[arm].se,
        }


def _gains(summary: Summary, source: TrialSource, found: Findings) -> Iterator[Row]:
    """Yield a cell's rows of the table `gains`, one for each horizon."""
    losses, study = source.population.arm_losses(1)[0], source.study
    uniform, attainable = float(losses.mean()), float(losses.min())
    for row in summary.curve:
        n, error = row["n"], row["regret_se"]
        regret = ScoreMean(
            row["regret_mean"] / n, (error or 0) / n, max(row["replications"] - 1, 1)
        )
        value, low, high = regret.interval
        # One replication tells nothing of its own spread.
        low, high = (max(low, 0), high) if error is not None else (0, max(value, uniform))
        gains = adaptive_gains(found, uniform, attainable, Interval(value, low, high))
        yield {
            "n": n,
            **_columns("gain_over_uniform", gains.over_uniform),
            **_columns("gain_over_best_arm", gains.over_best_arm),
            "gain_se": max(abs(end - gain.value) for gain in gains for end in gain) / Z_95,
            "best_arm": study.data.labels[found.best_arm],
            "attainable_gain": attainable,
            **_columns("rule_gain", found.rule_gain),
            "p_value": found.p_value if study.data.covariates else None,
            "heterogeneous": found.heterogeneous,
            "arms_differ": found.arms_differ,
            "trial_size": len(study.data.arm),
            "account": account_of(study),
            **dict.fromkeys(("placebo_gain", "placebo_gain_max", "placebo_attainable_gain")),
        }


def _rule(source: TrialSource, found: Findings) -> Iterator[Row]:
    """Yield a cell's rows of the table `rules`, one for each group of the learned rule."""
    data, sample = source.study.data, source.study.sample
    for one in found.rule:
        values, lows, highs = zip(*(_estimate(source, score) for score in one.values), strict=True)
        yield {
            "n": sample.size,
            "group": describe_group(one.group, data.covariates, sample.scales),
            "treatment": data.labels[one.arm],
            "share": one.share,
            "rows": one.rows,
            "arm_values": list(values),
            "arm_values_low": list(lows),
            "arm_values_high": list(highs),
        }


def trial_rows(
    summaries: Sequence[Summary], placebos: object = None
) -> dict[str, list[tuple[Cell, Row]]]:
    """Return the rows of `arms`, `gains` and `rules` for the cells that are trials.

    `placebos` is ignored. It is accepted because programs written for earlier releases pass it.
    """
    tables: dict[str, list[tuple[Cell, Row]]] = {"arms": [], "gains": [], "rules": []}
    for summary in summaries:
        cell = summary.cell
        if cell.study and isinstance(source := cell.source, TrialSource):
            found = source.findings
            tables["arms"] += [(cell, row) for row in _arms(source, found)]
            tables["gains"] += [(cell, row) for row in _gains(summary, source, found)]
            tables["rules"] += [(cell, row) for row in _rule(source, found)]
    return tables
