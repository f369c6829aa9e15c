"""The bins over which a prediction sums, with their arms' scores and costs."""

import math

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.binwise.bin_sampling import Boxes, boxes_of, nodes
from fucbcore.functionals import Functional
from fucbcore.partitions.grids import Grid
from fucbcore.populations.known import KnownLaws
from fucbcore.theory.survey import leads, survey

_NUMBERS, _FEWEST_NODES = 2**17, 2  # thetas in one pass over the bins, and points in a bin
_SURE = 0.1  # a bin's error in score, as a share of what would move its assignments


class PredictedBins:
    """A grid's bins, or a sample of them, with the probability that each stands for.

    Their arms are scored by the functional `target`, on the laws of horizon n.
    """

    def __init__(self, population: KnownLaws, target: Functional, grid: Grid, n: int) -> None:
        self._population, self._target, self._n = population, target, n
        self._rng, self._curve = np.random.default_rng(0), population.curve_of(target)
        points = survey(population, self._curve, n)
        if grid.bins <= len(points.weights) and population.reach(n) == 1:
            self.boxes = boxes_of(np.arange(grid.bins), grid, population)
            self.weights = self.boxes.mass
        else:
            keys = grid.locate(population.space.from_shares(points.shares))
            self.boxes, self.weights = boxes_of(keys, grid, population), points.weights

    def _nodes(self, boxes: Boxes, numbers: int) -> Array:
        count = max(_FEWEST_NODES, numbers // (self._population.arms * len(boxes.low)))
        return nodes(boxes, min(count, 2**14), self._rng)

    def _scores(self, boxes: Boxes, numbers: int) -> tuple[Array, Array]:
        """Return the target's score by arm and bin, and how far each bin's scores may be off."""
        points, curve = self._nodes(boxes, numbers), self._curve
        theta = self._population.thetas(points, self._n, curve)
        error = curve.typical_slope * np.ptp(theta, axis=1).max(axis=0) / math.sqrt(len(points))
        return self._population.box_scores(self._target, points, theta), error

    def scores(self, widths: Array) -> Array:
        """Return the score of each arm's average law by arm and bin, to well within `widths`."""
        scores, error = self._scores(self.boxes, _NUMBERS)
        lead = np.nan_to_num(leads((scores.max(axis=0) - scores).T), posinf=0)
        unsure = np.flatnonzero(error > _SURE * (widths + lead))
        if len(unsure):
            scores[:, unsure] = self._scores(self.boxes.take(unsure), 3 * _NUMBERS)[0]
        return scores

    def average_thetas(self) -> Array:
        """Return each arm's average theta, by arm and bin."""
        points = self._nodes(self.boxes, _NUMBERS // 4)
        return self._population.thetas(points, self._n, self._curve).mean(axis=1)

    def costs(self) -> tuple[Array, Array]:
        """Return each arm's average gap and chance of being wrong, by arm and bin.

        The points are fresh ones, so that their noise is independent of the arms' ranking.
        """
        low, size = self.boxes.low, self.boxes.size.copy()
        size[:, 0] = np.minimum(size[:, 0], self._population.reach(self._n) - low[:, 0])
        gaps = self._population.surfaces(self._nodes(Boxes(low, size), _NUMBERS), self._n)[1]
        return gaps.mean(axis=1), (gaps > 0).mean(axis=1)
