"""Following one replication decision by decision: traces, and maps of what was learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.engines.sequential.runner import BinState
from fucbcore.policies import PythonPolicy
from fucbcore.populations.known import KnownLaws
from fucbcore.simulation import Simulation
from fucbcore.simulation.costs import cost_of
from pipeline.config.cells import Cell

LONGEST_FOLLOWED = 10**6
_LONGEST_SECONDS = 2.0
_PIXELS = {1: 200, 2: 40}
_MOST_MAPS, _MAP_HORIZON = 4, 2 * 10**5


class Inspection(NamedTuple):
    """A task that gives a cell's part of the table `maps`, `decisions` or `bins`."""

    table: str
    n: int


class Seeded(NamedTuple):
    """A simulation and its seed, which is as much of a cell as a worker has."""

    simulation: Simulation
    seed: int


class Followed(NamedTuple):
    """One replication's horizon, its decision for every subject, and its bins at the end."""

    n: int
    decisions: pl.DataFrame
    bins: list[BinState]


def seconds_to_follow(cell: Cell, n: int) -> float:
    """Estimate the time that following `n` subjects one by one takes."""
    each = cost_of(cell.simulation, n)
    return each.seconds / max(each.steps, 1) * n


def followed_horizon(cell: Cell, longest: int = LONGEST_FOLLOWED) -> int:
    """Return the cell's longest horizon that is quick to follow, or else a shorter one."""
    shorter = (longest // 10**power for power in range(5))
    horizons = (n for n in (*reversed(cell.horizons), *shorter) if n <= longest)
    return next((n for n in horizons if seconds_to_follow(cell, n) <= _LONGEST_SECONDS), 100)


def follow(cell: Cell | Seeded, n: int) -> Followed:
    """Run replication 0 under the sequential engine, and record every decision."""
    blocks, bins = [], []
    for subjects, arms, runner, ended in cell.simulation.follow(n, 0, cell.seed):
        rows, gaps = np.arange(len(arms)), cell.simulation.population.gaps(subjects)
        columns = {f"x{axis + 1}": values for axis, values in enumerate(subjects.x.T)}
        own = {
            "arm": arms,
            "probability": runner.chances if cell.simulation.explore else None,
            "outcome": subjects.outcomes[rows, arms],
            "regret": gaps[rows, arms],
        }
        blocks.append(pl.DataFrame(columns | own | {"best_arm": gaps.argmin(axis=1)}))
        if ended:
            bins = runner.bins()
    return Followed(n, pl.concat(blocks).with_row_index("subject"), bins)


def learned_arm(state: BinState, sign: float) -> int:
    """Return a bin's arm with the best estimate, and among equals the one that it used most."""
    scores = np.nan_to_num(sign * state.estimates, nan=-np.inf)
    return int(np.lexsort([-state.counts, -scores])[0])


def bins_table(followed: Followed) -> pl.DataFrame:
    """Return a row for each bin and arm, with its count and estimate at the end of the run."""
    return pl.DataFrame(
        {"n": followed.n, "bin": number, "low": state.low.tolist(), "high": state.high.tolist()}
        | {"arm": arm, "count": int(count), "estimate": float(state.estimates[arm])}
        for number, state in enumerate(followed.bins)
        for arm, count in enumerate(state.counts)
    ).fill_nan(None)


def _has_bins(cell: Cell) -> bool:
    return not isinstance(cell.simulation.policy, PythonPolicy)


def can_map(cell: Cell) -> bool:
    """Return whether a cell has bins, and known laws in one or two dimensions."""
    population = cell.simulation.population
    is_known = isinstance(population, KnownLaws)
    return is_known and population.space.dimensions in _PIXELS and _has_bins(cell)


def treatment_map(cell: Cell | Seeded, followed: Followed) -> pl.DataFrame:
    """Return the best arm, the learned arm and the regret per subject for each pixel of a map."""
    population = cell.simulation.population
    assert isinstance(population, KnownLaws)
    dimensions = population.space.dimensions
    sides = [_PIXELS[dimensions]] * population.d + list(population.covariates.level_counts)
    centres = np.meshgrid(*((np.arange(side) + 0.5) / side for side in sides), indexing="ij")
    x = np.stack([axis.ravel() for axis in centres], axis=1)
    seen = followed.decisions.select(f"x{axis + 1}" for axis in range(dimensions)).to_numpy()

    def per_pixel(weights: Array | None) -> Array:
        return np.histogramdd(seen, sides, [(0, 1)] * dimensions, weights=weights)[0].ravel()

    # Laws need not exist where `placed` puts nobody.
    gaps, counts = np.zeros((population.arms, len(x))), per_pixel(None)
    asked = counts > 0 if population.is_placed else slice(None)
    gaps[:, asked] = population.curve.gaps(population.theta_at(x[asked], followed.n)).T

    learned, sign = np.full(len(x), np.nan), cell.simulation.rule.target.sign
    for state in followed.bins:
        learned[((x >= state.low) & (x < state.high)).all(axis=1)] = learned_arm(state, sign)
    with np.errstate(invalid="ignore"):
        regret = per_pixel(followed.decisions["regret"].to_numpy()) / counts
    edges = {"x2_low": 0.0, "x2_high": 1.0} | {
        f"x{axis + 1}_{end}": x[:, axis] + shift / side
        for axis, side in enumerate(sides)
        for end, shift in (("low", -0.5), ("high", 0.5))
    }
    best = np.where(gaps.max(axis=0) > 0, gaps.argmin(axis=0), np.nan)
    table = pl.DataFrame(
        {"best_arm": best, "learned_arm": learned, "regret": regret, **edges}
    ).fill_nan(None)
    return table.cast({"best_arm": pl.Int64, "learned_arm": pl.Int64}).with_columns(
        n=pl.lit(followed.n, pl.Int64), dimensions=pl.lit(dimensions, pl.Int64)
    )


def inspections_of(cells: Sequence[Cell]) -> dict[str, list[Inspection]]:
    """Return the traces and maps that a sweep of these cells needs, by the cells' ids."""
    mappable = [cell.id for cell in cells if can_map(cell)]
    mapped, needed = mappable[:: -(-len(mappable) // _MOST_MAPS) or 1], {}
    for cell in cells:
        tables = []
        if cell.config["trace"]:
            tables = ["decisions", "bins"] if _has_bins(cell) else ["decisions"]
        needed[cell.id] = [Inspection(table, followed_horizon(cell)) for table in tables]
        if cell.id in mapped:
            needed[cell.id].append(Inspection("maps", followed_horizon(cell, _MAP_HORIZON)))
    return needed


def inspect(cell: Seeded, inspection: Inspection) -> pl.DataFrame:
    """Follow one replication, and return the table that the inspection asks for."""
    followed = follow(cell, inspection.n)
    if inspection.table == "maps":
        return treatment_map(cell, followed)
    if inspection.table == "bins":
        return bins_table(followed)
    return followed.decisions.with_columns(n=pl.lit(followed.n, pl.Int64))
