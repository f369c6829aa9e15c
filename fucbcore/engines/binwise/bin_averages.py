"""Each arm's averages over a bin, by stratified integration."""

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.binwise.bin_sampling import BinSample, Boxes
from fucbcore.engines.result import BLOCK
from fucbcore.populations.known import KnownLaws

_FEWEST_NODES, _MOST_NODES = 128, 2**16
_NODES_FOR_ALL_ALIKE = 2**22  # beyond this many in all, each bin gets only what it needs


def _averages(
    population: KnownLaws, boxes: Boxes, n: int, nodes: int, rng: np.random.Generator
) -> Array:
    """Return the averages of theta, theta squared, the gap and being wrong, by bin and arm."""
    parts, step = [], max(1, 2 * BLOCK // nodes)
    for start in range(0, len(boxes.low), step):
        theta, gaps = population.surfaces(
            boxes.take(slice(start, start + step)).points(nodes, rng), n
        )
        parts.append([values.mean(axis=2).T for values in (theta, theta**2, gaps, gaps > 0)])
    return np.concatenate(parts, axis=1)


def precise_averages(
    population: KnownLaws, sample: BinSample, n: int, rng: np.random.Generator
) -> Array:
    """Return those averages, on enough nodes that their error is far below the subjects' noise."""
    averages = _averages(population, sample.boxes, n, _FEWEST_NODES, rng)
    if population.line is None:  # no outcome is drawn from these averages, so any are unbiased
        return averages
    needed = 500 * ((averages[1] - averages[0] ** 2).max(axis=1) * sample.arrivals)
    most = int(min(needed.max(), _MOST_NODES))
    if most <= _FEWEST_NODES:
        return averages
    if most * len(needed) <= _NODES_FOR_ALL_ALIKE:
        return _averages(population, sample.boxes, n, most, rng)
    nodes = 2 ** np.ceil(np.log2(needed.clip(_FEWEST_NODES, _MOST_NODES))).astype(np.int64)
    for count in np.unique(nodes).tolist():
        rows = np.flatnonzero(nodes == count)
        averages[:, rows] = _averages(population, sample.boxes.take(rows), n, count, rng)
    return averages
