"""How many replications each horizon needs for `precision`, judged by those that it has had.

A round reads only the replications that the round before asked for, and costs are estimates, never
timings. So the counts do not depend on the machine, on interruptions, or on what else is stored.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.simulation.costs import cost_of
from pipeline.config.cells import MOST_REPLICATIONS, MOST_ROWS, Cell
from pipeline.config.options import Limits
from pipeline.run.progress import duration
from pipeline.run.store import Store

# Stopping as soon as the error looks small enough would favour errors that are small by chance. So
# the variance is replaced by an upper bound, which the true one exceeds with this probability.
_DOUBT = 0.05
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 8
_BISECTIONS = 60


class Round(NamedTuple):
    """The cells with their raised numbers of replications, and a remark that announces them."""

    cells: list[Cell]
    remark: str


def _inflation(count: float) -> float:
    """Return the factor that raises a variance of `count` values to its upper bound."""
    return (count - 1) / float(special.chdtri(count - 1, 1 - _DOUBT))


def replications_needed(regrets: Array, precision: float) -> float:
    """Return the number of replications that this horizon needs to meet the precision.

    If those that it has had suffice, their number is returned.
    """
    count, variance = len(regrets), float(regrets.var(ddof=1))
    with np.errstate(divide="ignore", over="ignore"):
        plain = float(variance / (precision * regrets.mean()) ** 2) if variance else 0.0
    if plain * _inflation(count) <= count:
        return count
    likely = min(max(plain, count), 1e18)
    return math.ceil(max(likely * _inflation(likely), _LEAST_GROWTH * count))


def next_count(count: int, needed: float) -> int:
    """Return the number of replications for the next round, whose growth is capped.

    A few replications can overrate the need by far, so a large need is met in steps.
    """
    return int(min(needed, _MOST_GROWTH * count))


def _affordable(counts: Array, needed: Array, seconds: Array, limits: Limits) -> Array:
    """Return the needed counts if the limits allow them, or else the largest share that fits.

    Every horizon gets the same share of its need, which keeps their precisions alike.
    """

    def at(share: float) -> Array:
        return np.floor(share * needed).clip(counts, MOST_REPLICATIONS)

    def fits(share: float) -> bool:
        hours = (at(share) * seconds).sum() / 3600
        return bool(hours <= limits.cpu_hours and at(share).sum() <= MOST_ROWS)

    low, high = 1e-20, 1.0
    if fits(high):
        return at(high)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return at(low)


def _needs_of(replications: pl.DataFrame, precision: float) -> list[float]:
    """Return the number of replications that each horizon of these needs."""
    starts = np.unique(replications["n"].to_numpy(), return_index=True)[1]
    samples = np.split(replications["regret"].to_numpy(), starts[1:])
    return [replications_needed(sample, precision) for sample in samples]


def wants_more(cell: Cell, replications: pl.DataFrame) -> bool:
    """Return whether a cell's precision asks for more replications than all these of its own."""
    if not cell.precision:
        return False
    return sum(_needs_of(replications, cell.precision)) > replications.height


def _needs(cell: Cell, store: Store, failed: Collection[str]) -> Iterable[float]:
    """Return the number of replications that each of a cell's horizons needs."""
    if not cell.precision or cell.id in failed:
        return cell.counts.values()
    return _needs_of(store.read_all(cell), cell.precision)


def next_round(
    cells: Sequence[Cell], store: Store, failed: Collection[str], limits: Limits
) -> Round | None:
    """Return the cells with more replications, or None if they need or can afford no more."""
    if not any(cell.precision for cell in cells):
        return None
    counts = [count for cell in cells for count in cell.counts.values()]
    needed = np.array([float(need) for cell in cells for need in _needs(cell, store, failed)])
    seconds = np.array([cost_of(c.simulation, n).seconds for c in cells for n in c.horizons])
    goals = _affordable(np.array(counts), needed, seconds, limits)
    if not (added := goals - counts).any():
        return None
    lacking, raised = needed - counts, map(next_count, counts, goals)
    remark = (
        f"For the precision, {np.count_nonzero(lacking):,} of {len(counts):,} horizons need about "
        f"{lacking.sum():,.0f} more replications"
    )
    if (goals < needed).any():
        remark += f". limits.cpu_hours and the table's size allow only {added.sum():,.0f}"
    return Round(
        [dataclasses.replace(c, raised={n: next(raised) for n in c.horizons}) for c in cells],
        f"{remark}, in an estimated {duration((added * seconds).sum())} of CPU time.",
    )
