"""Summaries across cells: paired differences between policies, and worst cases over a key."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.theory.exponents import welch_margin
from fucbcore.theory.verdicts import DEPARTS
from pipeline.config.cells import Cell
from pipeline.config.labels import CONTENDER_GROUPS, group_of, label_of, varying_keys
from pipeline.results.curve_rows import Row, by_horizon
from pipeline.results.exponent_row import BOUND_FACTS, exponents_of
from pipeline.results.facts import BoundFacts
from pipeline.results.summaries import Summary
from pipeline.support.errors import CommandError
from pipeline.support.naming import digest


def _grouped(summaries: Sequence[Summary], ignored: Callable[[str], bool]) -> list[list[Summary]]:
    """Group the summaries whose cells differ only in keys for which `ignored` holds."""
    groups = defaultdict(list)
    for summary in summaries:
        shared = {key: value for key, value in summary.cell.parameters.items() if not ignored(key)}
        groups[digest(shared)].append(summary)
    return list(groups.values())


def _distance_from_paper(summary: Summary) -> tuple[float, ...]:
    """Return a sort key that is least for the cell nearest to the paper's own policy."""
    simulation, parameters = summary.cell.simulation, summary.cell.parameters
    population = simulation.population
    return (
        parameters["policy"] != "fucb",
        not simulation.partition.is_the_papers(population.space, population.gamma),
        parameters["partition"] != "cubic",
        simulation.target is not None,
        not simulation.rule.is_prompt,
        simulation.explore,
    )


def difference_of(own: Array, other: Array) -> tuple[float, float | None]:
    """Return the difference of two samples' means, and the margin of its 95% interval.

    Replications are paired as far as both samples go. With fewer than two pairs the margin is None.
    """
    pairs, longer = min(own.size, other.size), max(own, other, key=len)
    if pairs < 2:
        return float(own.mean() - other.mean()), None
    shared = own[:pairs] / own.size - other[:pairs] / other.size
    variances = np.array([pairs * shared.var(ddof=1), 0.0])
    variances[1] = (longer.size - pairs) * longer.var(ddof=1) / longer.size**2
    return float(own.mean() - other.mean()), welch_margin(variances, np.array([pairs, longer.size]))


def _limit_difference(own: Row, baseline: Row) -> Row:
    """Return the columns of one limit less another, whose interval spans both of theirs."""

    def less(own_end: str, other_end: str) -> float | None:
        first, second = own[f"exponent_limit{own_end}"], baseline[f"exponent_limit{other_end}"]
        return (
            None if first is None or second is None else 0.0 if own is baseline else first - second
        )

    # A limit that the simulation contradicts is no ground for a ranking.
    is_trusted = DEPARTS not in (own["verdict"], baseline["verdict"])
    ends = {"": "", "_low": "_high", "_high": "_low"}
    return {f"limit_difference{end}": less(end, ends[end]) if is_trusted else None for end in ends}


def paired_differences(summaries: Sequence[Summary]) -> list[tuple[Cell, Row]]:
    """Return rows that compare each cell's regret with its baseline's, horizon by horizon.

    Among cells that differ only in how they assign, the baseline is the one nearest the paper's
    policy. The engine may differ too: its replications estimate the same mean, and pair off just as
    validly.
    """
    rows = []
    for group in _grouped(summaries, lambda key: group_of(key) in CONTENDER_GROUPS):
        keys = varying_keys([summary.cell.parameters for summary in group])
        if all(group_of(key) == "engine" for key in keys):
            continue
        baseline = min(group, key=_distance_from_paper)
        references = by_horizon(baseline.replications, "regret")
        for summary in group:
            for n, own in by_horizon(summary.replications, "regret").items():
                if (reference := references.get(n)) is None:
                    continue
                difference, margin = difference_of(own, reference)
                row = {
                    "n": n,
                    "contender": label_of(summary.cell.parameters, keys),
                    "baseline": label_of(baseline.cell.parameters, keys),
                    "baseline_cell": baseline.cell.id,
                    "regret_mean": float(own.mean()),
                    "baseline_regret": float(reference.mean()),
                    "difference": difference,
                    "difference_low": None if margin is None else difference - margin,
                    "difference_high": None if margin is None else difference + margin,
                    **_limit_difference(summary.exponents, baseline.exponents),
                }
                rows.append((summary.cell, row))
    return rows


def check_worst_case(key: str | None, cells: Sequence[Cell]) -> None:
    """Refuse a `worst_case_over` that is not one of the swept keys."""
    keys = varying_keys([cell.parameters for cell in cells])
    if key is not None and key not in keys:
        raise CommandError(
            f"worst_case_over={key} is not allowed: it must be null or a key that is swept with -m "
            f"({', '.join(keys) or 'no key is swept'})."
        )


def worst_cases(summaries: Sequence[Summary], key: str) -> list[Summary]:
    """Return a worst case for each group of cells that differ only in `key`.

    At each horizon, the worst case takes the results of the cell with the most regret. If the key
    is a group, such as `scenario`, the cells may also differ in their choices' own keys.
    """

    def is_ranged_over(other: str) -> bool:
        return key in (other, group_of(other))

    swept = varying_keys([summary.cell.parameters for summary in summaries])
    others = [other for other in swept if not is_ranged_over(other)]
    envelopes = []
    for group in _grouped(summaries, is_ranged_over):
        worst: dict[int, tuple[Row, Summary]] = {}
        for summary in group:
            for row in summary.curve:
                if row["n"] not in worst or row["regret_mean"] > worst[row["n"]][0]["regret_mean"]:
                    worst[row["n"]] = row, summary
        curve, parts = [], []
        for n, (row, summary) in sorted(worst.items()):
            # The control is uniform assignment's own worst case.
            controls = [r for s in group for r in s.curve if r["n"] == n]
            own = {c: max(r[c] for r in controls) for c in ("uniform_regret", "uniform_suboptimal")}
            curve.append(row | own | {"worst_cell": summary.cell.id})
            parts.append(summary.replications.filter(pl.col("n") == n))
        first = group[0].cell
        label = f"{label_of(first.parameters, others)} " if others else ""
        ranged_over = dict.fromkeys(filter(is_ranged_over, first.parameters))
        cell = dataclasses.replace(
            first,
            id=digest(sorted(summary.cell.id for summary in group))[:12],
            parameters={**first.parameters, **ranged_over, key: None, "worst_case_over": key},
            label=f"{label}worst {key}",
        )
        replications = pl.concat(parts)
        # A worst case has no prediction of its own, and a rate only if its cells share one.
        rates = {tuple(s.exponents[name] for name in ("upper_rate", "lower_rate")) for s in group}
        facts = group[0].exponents.get(BOUND_FACTS)
        exponents = exponents_of(
            cell,
            replications,
            curve,
            BoundFacts(*facts) if facts and len(rates) == 1 else None,
            without_bounds="No rate: the cells of this worst case have no common one.",
        )
        envelopes.append(Summary(cell, replications, curve, exponents))
    return envelopes
