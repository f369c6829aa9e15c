"""How far the outcomes that an arm really drew lie above their mean, as the functional weighs them.

Each outcome adds its influence on T, less the mean of that. Whether an outcome is drawn depends on
the earlier ones alone, so by Wald's identity the sum has mean zero under any policy. An influence
is constant on cells of outcomes, so its mean is exact from the cdf, however rough it is itself.
"""

import functools
import math

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.numerics import by_arm, dense
from fucbcore.compiled.cache import inline, kernel
from fucbcore.compiled.calls import score_weightings
from fucbcore.families import Line
from fucbcore.functionals import Functional
from fucbcore.functionals.base import packed

_THETA_STEPS, _KNOTS = 64, 64
_CELLS, _SECONDS = (2048, 512, 128, 32), 2e-3  # for one influence function
_ADDED_MASS = 0.01
# Edges lie this part of a cell off the round numbers, so that rounding moves no atom across one.
_SHIFT = 1 / math.sqrt(5)


class _Influences:
    """A table of the functional's influence function along a family.

    It has a column for each cell of outcomes, and a row for each of some thetas. A row is worked
    out when it is first needed.
    """

    def __init__(self, functional: Functional, family: Line) -> None:
        cost = functional.value_seconds
        cells = next((m for m in _CELLS if min(m, _KNOTS) * cost(m) < _SECONDS), _CELLS[-1])
        edges = (np.arange(1, cells + 1) - _SHIFT) / cells
        start, end = family.unit_cdf(edges, 0.0), family.unit_cdf(edges, 1.0)
        self.masses = np.diff([start, end], prepend=0, append=1)
        self._is_straight = family.is_line  # on a bent line no mean would be exact
        self._functional, self._outcomes = functional, np.linspace(*family.support, cells + 1)
        self.table, self._known = np.zeros((_THETA_STEPS + 1, cells + 1)), set[int]()
        self._moments = np.zeros((2, 2, _THETA_STEPS + 1))  # by power, end of the line and row

    def _influence(self, theta: float) -> Array:
        """Return how the functional responds to a little more mass in each cell of F_theta."""
        law = np.maximum((1 - theta) * self.masses[0] + theta * self.masses[1], 0)
        knots = np.unique(np.searchsorted(np.cumsum(law), (np.arange(_KNOTS) + 0.5) / _KNOTS))
        laws = np.tile((1 - _ADDED_MASS) * law, (len(knots), 1))
        laws[np.arange(len(knots)), knots] += _ADDED_MASS
        functional = self._functional
        scores = score_weightings(functional.evaluator(), packed(functional), self._outcomes, laws)
        values = np.interp(np.arange(len(law)), knots, (scores - scores[0]) / _ADDED_MASS)
        return values if self._is_straight and np.isfinite(values).all() else np.zeros(len(law))

    def at(self, theta: Array) -> tuple[Keys, Array, Array]:
        """Return each theta's nearest row, and that row's mean and variance under F_theta."""
        rows = np.rint(theta * _THETA_STEPS).astype(np.int64)
        for row in set(np.unique(rows).tolist()) - self._known:
            self.table[row] = values = self._influence(row / _THETA_STEPS)
            self._moments[..., row] = [(values**k * self.masses).sum(axis=1) for k in (1, 2)]
            self._known.add(row)
        mean, square = (1 - theta) * self._moments[:, 0, rows] + theta * self._moments[:, 1, rows]
        return rows, mean, square - mean**2


_influences = functools.lru_cache(maxsize=32)(_Influences)


@inline
def _value(row: Array, outcome: float, low: float, stretch: float) -> float:
    return row[np.uint64(min(max(int((outcome - low) * stretch + _SHIFT), 0), len(row) - 1))]


@kernel("f8(f8[::1], f8[::1], f8, f8)")
def _total(row: Array, outcomes: Array, low: float, stretch: float) -> float:
    total = 0.0
    for index in range(len(outcomes)):
        total += _value(row, outcomes[index], low, stretch)
    return total


@kernel("void(f8[:, ::1], i8[:, :], i8[::1], i8[::1], f8[:, :], f8, f8, f8[:, ::1])")
def _add(
    table: Array,
    rows: Keys,
    bins: Keys,
    arms: Keys,
    potential: Array,
    low: float,
    stretch: float,
    sums: Array,
) -> None:
    for subject in range(len(bins)):
        place, outcome = (bins[subject], arms[subject]), potential[subject, arms[subject]]
        sums[place] += _value(table[rows[place]], outcome, low, stretch)


class OutcomeNoise:
    """Sums the influence of the outcomes that each arm draws. `theta` is by bin and arm."""

    def __init__(self, functional: Functional, family: Line, theta: Array) -> None:
        influences = _influences(functional, family)
        self._rows, self._means, self.variances = influences.at(theta)
        self._table, self._sums = influences.table, np.zeros(theta.shape)
        self._theta, self._end_masses = theta, influences.masses
        self._scale = family.support[0], (len(self._table[0]) - 1) / family.width

    def cells(self, bins: Keys, arms: Keys) -> tuple[Array, Array]:
        """Return the centred influence and the chance of each cell, for one arm of each bin."""
        theta = self._theta[bins, arms, None]
        masses = ((1 - theta) * self._end_masses[0] + theta * self._end_masses[1]).clip(0)
        return self._table[self._rows[bins, arms]] - self._means[bins, arms, None], masses

    def cell_of(self, outcomes: Array) -> Keys:
        """Return the number of each outcome's cell."""
        low, stretch = self._scale
        return (
            ((outcomes - low) * stretch + _SHIFT).astype(np.int64).clip(0, len(self._table[0]) - 1)
        )

    def add(self, bins: Keys, arms: Keys, potential: Array) -> None:
        """Add subjects, each with its bin, the arm that it got, and an outcome for every arm."""
        _add(self._table, self._rows, bins, arms, by_arm(potential).T, *self._scale, self._sums)

    def add_to_arm(self, bin_: int, arm: int, outcomes: Array) -> None:
        """Add outcomes that one arm drew in one bin."""
        row = self._table[self._rows[bin_, arm]]
        self._sums[bin_, arm] += _total(row, dense(outcomes), *self._scale)

    def add_extremes(self, bins: Keys, lows: Array, highs: Array) -> None:
        """Add `lows` and `highs` outcomes at the support's two ends, for each arm of these bins."""
        rows = self._rows[bins]
        self._sums[bins] += lows * self._table[rows, 0] + highs * self._table[rows, -1]

    def after(self, pulls: Array) -> Array:
        """Return the centred sums by bin and arm, once these pulls' outcomes have been added."""
        return self._sums - pulls * self._means
