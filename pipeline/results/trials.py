"""A trial's own tables: its arms, the gains beside the placebos', and the learned rule."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from pipeline.config.cells import Cell
from pipeline.results.summaries import Row, Summary, by_horizon
from pipeline.run import inspection
from pipeline.trial.cleaning import Covariate
from pipeline.trial.study import Study, account_of

Box = tuple[tuple[int, int], ...]  # for each covariate, a range of its distinct values
_FEWEST_PLACEBOS = 19


def _arms(cell: Cell, study: Study) -> Iterator[Row]:
    functional = cell.simulation.population.functional
    for index, label in enumerate(study.data.labels):
        outcomes = study.data.outcome[study.data.arm == index]
        yield {"arm": label, "count": outcomes.size, "value": functional(outcomes)}


def _attainable(cell: Cell) -> float:
    """What giving everyone their own best arm gains per subject over the best single arm."""
    return float(cell.simulation.population.arm_losses(1)[0].min())


def _gains(summary: Summary, study: Study, placebos: Sequence[pl.DataFrame]) -> Iterator[Row]:
    cell = summary.cell
    attainable, by_chance = _attainable(cell), np.array([_attainable(run) for run in cell.placebos])
    # Beating 19 placebos is a permutation test at 5%. Three standard deviations make it stricter.
    heterogeneous = None
    if by_chance.size >= _FEWEST_PLACEBOS:
        heterogeneous = bool(
            attainable > max(by_chance.max(), by_chance.mean() + 3 * by_chance.std(ddof=1))
        )
    best_arm = study.data.labels[int(cell.simulation.population.arm_losses(1)[0].argmin())]
    regrets = [by_horizon(replications, "regret") for replications in placebos]
    for row in summary.curve:
        n = row["n"]
        placebo_gains = by_chance - np.array([regret[n].mean() / n for regret in regrets])
        yield {
            "n": n,
            "gain_over_uniform": (row["uniform_regret"] - row["regret_mean"]) / n,
            "gain_over_best_arm": attainable - row["regret_mean"] / n,
            "gain_se": None if row["regret_se"] is None else row["regret_se"] / n,
            "placebo_gain": float(placebo_gains.mean()) if regrets else None,
            "placebo_gain_max": float(placebo_gains.max()) if regrets else None,
            "best_arm": best_arm,
            "attainable_gain": attainable,
            "placebo_attainable_gain": float(by_chance.mean()) if regrets else None,
            "p_value": float(1 + (by_chance >= attainable).sum()) / (1 + len(regrets))
            if regrets
            else None,
            "heterogeneous": heterogeneous,
            "account": account_of(study),
        }


def _merged(groups: Mapping[Box, tuple[int, int]], axis: int) -> dict[Box, tuple[int, int]]:
    """Join groups that touch along an axis and get the same arm. Values are (arm, subjects)."""
    lines: dict[Box, list[tuple[int, int, int, int]]] = defaultdict(list)
    for box, (arm, count) in sorted(groups.items(), key=lambda item: item[0][axis]):
        line = lines[box[:axis] + box[axis + 1 :]]
        if line and line[-1][2] == arm and line[-1][1] == box[axis][0]:
            start, _, _, earlier = line.pop()
            line.append((start, box[axis][1], arm, earlier + count))
        else:
            line.append((*box[axis], arm, count))
    return {
        (*rest[:axis], (start, end), *rest[axis:]): (arm, count)
        for rest, line in lines.items()
        for start, end, arm, count in line
    }


def _simplified(
    groups: dict[Box, tuple[int, int]], axes: Sequence[int]
) -> dict[Box, tuple[int, int]]:
    before = None
    while before != len(groups):
        before = len(groups)
        for axis in axes:
            groups = _merged(groups, axis)
    return groups


def _condition(covariate: Covariate, start: int, end: int) -> str:
    values = covariate.values[start:end]
    if covariate.is_categorical:
        return f"{covariate.name} = {' or '.join(values)}"
    if len(values) == 1:
        return f"{covariate.name} = {values[0]:.10g}"
    return f"{values[0]:.10g} <= {covariate.name} <= {values[-1]:.10g}"


def _rule(cell: Cell, study: Study, bins: pl.DataFrame) -> Iterator[Row]:
    covariates, sign = study.data.covariates, cell.simulation.rule.target.sign
    groups: dict[Box, tuple[int, int]] = {}
    for state in inspection.bin_states(bins, len(study.data.labels)):
        corners: Any = zip(covariates, state.low, state.high, strict=True)
        box = tuple(
            tuple(np.searchsorted(c.places, [low, high]).tolist()) for c, low, high in corners
        )
        if state.counts.any():
            groups[box] = inspection.learned_arm(state, sign), int(state.counts.sum())
    orders = (np.roll(np.arange(len(covariates)), k).tolist() for k in range(len(covariates)))
    groups = min((_simplified(groups, order) for order in orders), key=len, default=groups)
    total = sum(count for _, count in groups.values())
    for box, (arm, count) in sorted(groups.items(), key=lambda item: (-item[1][1], item[0])):
        limits = zip(covariates, box, strict=True)
        conditions = [_condition(c, *ends) for c, ends in limits if ends != (0, len(c.values))]
        yield {
            "n": bins["n"][0],
            "group": " and ".join(conditions) or "everyone",
            "treatment": study.data.labels[arm],
            "share": count / total,
        }


def trial_rows(
    summaries: Sequence[Summary],
    placebos: Mapping[str, Sequence[pl.DataFrame]],
    inspected: Mapping[str, Mapping[str, pl.DataFrame]],
) -> dict[str, list[tuple[Cell, Row]]]:
    tables: dict[str, list[tuple[Cell, Row]]] = {"arms": [], "gains": [], "rules": []}
    for summary in summaries:
        cell = summary.cell
        if study := cell.source.study:
            tables["arms"] += [(cell, row) for row in _arms(cell, study)]
            tables["gains"] += [(cell, row) for row in _gains(summary, study, placebos[cell.id])]
            tables["rules"] += [
                (cell, row) for row in _rule(cell, study, inspected[cell.id]["bins"])
            ]
    return tables
