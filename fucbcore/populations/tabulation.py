"""A costly function of a few numbers, as polynomial pieces over the region where it is asked.

The pieces depend only on a fixed sample of that region, so every process gets the same values.
Where no polynomial fits, or too few points fall to pay for one, the function itself is used.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fucbcore.base.arrays import Array

Exact = Callable[[Array], float]

_NODES = {1: 17, 2: 11, 3: 7}  # along each axis, by the number of axes; beyond these, 5
_FEW_VALUES = 32  # an axis with no more is discrete, and has no meaning between them
_NODES_PER_POINT = 4  # the most that a piece may cost, for each of the sample's points in it
_CHECKS = 16
_OVERHANG = 1e-3  # the share of its side by which a piece may be stretched, in bulk
_WORTH_A_TABLE = 40  # points that a table lacks


class _Polynomial(NamedTuple):
    low: Array
    high: Array
    coefficients: Array  # with an axis for each side of the box that has a length

    def __call__(self, points: Array, overhang: float = 0) -> Array:
        values = np.full(len(points), np.nan)
        slack = overhang * (self.high - self.low)
        inside = ((points >= self.low - slack) & (points <= self.high + slack)).all(axis=1)
        result = self.coefficients[..., None]
        for axis in np.flatnonzero(self.high > self.low):
            place = (points[inside, axis] - self.low[axis]) / (self.high[axis] - self.low[axis])
            result = chebyshev.chebval(2 * place - 1, result, tensor=False)
        values[inside] = result
        return values


class _Cut(NamedTuple):
    axis: int
    at: float
    below: "Piece"
    above: "Piece"


Piece = _Polynomial | _Cut | None


def _fit(exact: Exact, low: Array, high: Array, count: int) -> _Polynomial:
    """Return the Chebyshev polynomial through `count` nodes along each side of a box."""
    nodes = chebyshev.chebpts2(count)
    sides = [
        a + (b - a) * (nodes + 1) / 2 if b > a else [a] for a, b in zip(low, high, strict=True)
    ]
    values = [exact(np.array(point)) for point in itertools.product(*sides)]
    coefficients = np.reshape(values, [count] * np.count_nonzero(high > low))
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    for _ in range(coefficients.ndim):
        coefficients = np.tensordot(coefficients, inverse, (0, 1))
    return _Polynomial(low, high, coefficients)


def _build(exact: Exact, sample: Array, low: Array, high: Array, tolerance: float) -> Piece:
    """Return one polynomial for a box if it is exact enough, and otherwise cut the box in two."""
    distinct = np.array([len(np.unique(column)) for column in sample.T])
    low, high = np.where(distinct > 1, low, sample[0]), np.where(distinct > 1, high, sample[0])
    axes = np.flatnonzero(distinct > 1)
    count = _NODES.get(len(axes), 5)
    if count ** len(axes) > _NODES_PER_POINT * len(sample):
        return None
    is_discrete = distinct[axes] <= min(_FEW_VALUES, len(sample) / 2)
    if is_discrete.any():
        axis = axes[is_discrete.argmax()]
    else:
        piece = _fit(exact, low, high, count)
        if not len(axes):
            return piece
        tails = [np.abs(piece.coefficients.take([-2, -1], k)).sum() for k in range(len(axes))]
        checked = sample[:: -(-len(sample) // _CHECKS)]
        if sum(tails) <= tolerance and np.allclose(
            piece(checked), list(map(exact, checked)), 0, tolerance
        ):
            return piece
        # A corner of the box may hold parameters that have no law, and then all tails are NaN.
        sides = (high - low)[axes] / np.maximum(np.abs(low), np.abs(high))[axes]
        axis = axes[np.argmax(tails if np.isfinite(tails).all() else sides)]
    at = float(sample[:, axis].min() + sample[:, axis].max()) / 2
    is_below, is_cut = sample[:, axis] <= at, np.arange(len(low)) == axis
    if is_below.all():
        return None
    below = _build(exact, sample[is_below], low, np.where(is_cut, at, high), tolerance)
    above = _build(exact, sample[~is_below], np.where(is_cut, at, low), high, tolerance)
    return _Cut(int(axis), at, below, above)


def tabulate(exact: Exact, sample: Array, tolerance: float) -> Piece:
    """Return polynomial pieces that match `exact` to the tolerance, where the sample lies."""
    return _build(exact, sample, sample.min(axis=0), sample.max(axis=0), tolerance)


def interpolate(piece: Piece, points: Array, overhang: float = 0) -> Array:
    """Return a table's values at these points, with NaN where it has none."""
    if piece is None or not len(points):
        return np.full(len(points), np.nan)
    if isinstance(piece, _Polynomial):
        return piece(points, overhang)
    values, is_below = np.empty(len(points)), points[:, piece.axis] <= piece.at
    values[is_below] = interpolate(piece.below, points[is_below], overhang)
    values[~is_below] = interpolate(piece.above, points[~is_below], overhang)
    return values


def look_up(table: Piece, exact: Exact, points: Array, tolerance: float | None = None) -> Array:
    """Return the function's values from its table, and from `exact` where the table has none.

    Given a `tolerance`, many points that the table lacks get a table of their own.
    """
    values = interpolate(table, points, 0 if tolerance is None else _OVERHANG)
    if (missed := np.isnan(values)).any():
        distinct, which = np.unique(points[missed], axis=0, return_inverse=True)
        if tolerance is not None and len(distinct) >= _WORTH_A_TABLE:
            found = look_up(tabulate(exact, distinct, tolerance), exact, distinct)
        else:
            found = np.array(list(map(exact, distinct)))
        values[missed] = found[which]
    return values
