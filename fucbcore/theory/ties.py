"""Finding the points at which the best two arms tie, and how flatly they meet there.

Near a tie, a gap grows as distance^(1/q). The **order** q is 1 where the arms cross at an angle,
and is lower the more flatly they meet. All of this is in the covariates' own units, since a
density with a floor and a ceiling changes no power.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.populations.known import OFF_THE_FACES, KnownLaws, Valuation
from fucbcore.theory.survey import exceeds_rounding, least_trusted_gap

# A walk starts with steps that stay inside the smallest region, and they adapt from there.
_FIRST_STEP, _LONGER, _SHORTER = 1e-4, 2.0, 0.4
_ROUND, _MOST_ROUNDS = 12, 12  # steps between two looks at a walk's progress
_HALVINGS, _SHORTEST_POWER = 11, -36  # in the search for a level, over powers of 2
_CLIMBS = 4
# So many points on a climb must keep to its order, to these shares of its length.
_CHECKS, _MOST_STRAY, _MOST_WIGGLE = 12, 0.01, 0.001


class Pairs(NamedTuple):
    """Points, each with the two `arms` whose distance is followed from there."""

    x: Array
    arms: Keys

    def take(self, rows: NDArray[Any]) -> "Pairs":
        return Pairs(self.x[rows], self.arms[rows])


class Slopes(NamedTuple):
    """Points just above a tie, with the unit direction `uphill` and the `orders` along it.

    The orders are from the tie outwards, and NaN where the gap stops rising. Over its `length` the
    gap at a point would fall to 0, if it fell in a straight line. `is_wiggly` marks a gap that
    keeps to its order only roughly.
    """

    pairs: Pairs
    uphill: Array
    length: Array
    orders: Array
    is_wiggly: NDArray[np.bool_]


def unit_directions(count: int, d: int, rng: np.random.Generator) -> Array:
    """Return random vectors of length 1, in rows."""
    directions = rng.normal(size=(count, d))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def reflected(x: Array) -> Array:
    """Return points mirrored back into the cube, which makes a tie at a face like any other."""
    return 1 - np.abs(1 - np.abs(x))


def _orders(distances: Array, gaps: Array) -> Array:
    """Return the q at which gap^q is linear in distance, through three points along the first axis.

    Unlike a slope on log axes, this needs no knowledge of exactly where the gap vanishes.
    """
    with np.errstate(all="ignore"):
        wanted = (distances[2] - distances[1]) / (distances[1] - distances[0])
        first, second = np.log(gaps[1] / gaps[0]), np.log(gaps[2] / gaps[1])
        order, step = np.full(first.shape, 1.5 + 1e-6), 1.25
        for _ in range(14):
            is_too_high = np.expm1(order * second) / -np.expm1(-order * first) > wanted
            order, step = order + np.where(is_too_high, -step, step), step / 2
    return np.where((first > 0) & (second > 0), order, np.nan)


class Landscape:
    """The gaps between a population's arms over the cube, as `curve` ranks them at horizon n."""

    def __init__(self, population: KnownLaws, curve: Valuation, n: int) -> None:
        self.population, self.curve, self._n = population, curve, n
        self.rng = np.random.default_rng(2)
        self.level = least_trusted_gap(population, curve, n)  # nothing is measured below this

    def gaps(self, x: Array) -> Array:
        """Return each arm's gap to the best, with a row for each point."""
        return self.curve.gaps(self.population.theta_at(x, self._n, self.curve))

    def scores(self, x: Array) -> Array:
        """Return each arm's score, with a row for each point."""
        return self.curve.at(self.population.theta_at(x, self._n, self.curve))

    def distances(self, pairs: Pairs, steps: Array) -> Array:
        """Return how far each pair is from tying for the lead, after each of its `steps`.

        `steps` is shaped (..., pairs, d).
        """
        x = self.population.moved(pairs.x, steps)
        gaps = self.gaps(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], self.population.arms)
        if self.population.arms == 2:
            return gaps[..., 0] + gaps[..., 1]
        rows = np.arange(len(pairs.x))
        return np.maximum(gaps[..., rows, pairs.arms[:, 0]], gaps[..., rows, pairs.arms[:, 1]])

    def leading_pairs(self, x: Array) -> Pairs:
        """Return the points at which some arm trails, each with its best and its next arm."""
        gaps = self.gaps(x)
        trailing = np.where(exceeds_rounding(gaps, self.curve), gaps, np.inf)
        arms = np.column_stack([gaps.argmin(axis=1), trailing.argmin(axis=1)])
        return Pairs(x, arms).take(np.isfinite(trailing.min(axis=1)))

    def descend(
        self, pairs: Pairs, goal: float, rounds: int = _MOST_ROUNDS
    ) -> tuple[Pairs, NDArray[np.bool_]]:
        """Walk each point downhill until its pair is within `goal`, or it makes no more progress.

        The result also says which points got there.
        """
        x, d = pairs.x.copy(), self.population.d
        heights = self.distances(pairs, np.zeros((len(x), d)))
        lengths, earlier = np.full(len(x), _FIRST_STEP), np.full(len(x), np.inf)
        walking = np.flatnonzero(heights > goal)
        for count in range(1, rounds * _ROUND + 1):
            if not len(walking):
                break
            here = Pairs(x[walking], pairs.arms[walking])
            step = lengths[walking, None] * self.rng.normal(size=(len(walking), d))
            ends = reflected(here.x[:, :d] + [step, -step])
            tried = self.distances(here, ends - here.x[:, :d])
            if goal > self.level / 2:  # there is no way back from amid exact ties
                tried[tried == 0] = np.inf
            lower, end = tried.min(axis=0), np.where(tried[:1].T < tried[1:].T, *ends)
            is_better = lower < heights[walking]
            x[walking[is_better], :d] = end[is_better].clip(OFF_THE_FACES, 1 - OFF_THE_FACES)
            heights[walking[is_better]] = lower[is_better]
            lengths[walking] *= np.where(is_better, _LONGER, _SHORTER)
            walking = walking[heights[walking] > goal]
            if count % _ROUND == 0 and count > _ROUND:
                walking = walking[heights[walking] < 0.7 * earlier[walking]]
            if count % _ROUND == 0:
                earlier = heights.copy()
        return Pairs(x, pairs.arms), heights <= goal

    def _on_the_level(self, pairs: Pairs) -> tuple[Pairs, Array]:
        """Move points from below `level` up to it, and also return how far each has gone."""
        directions = unit_directions(len(pairs.x), self.population.d, self.rng)
        power, step = np.full(len(pairs.x), _SHORTEST_POWER / 2), -_SHORTEST_POWER / 4
        for _ in range(_HALVINGS):
            is_above = self.distances(pairs, 2 ** power[:, None] * directions) > self.level
            power, step = power + np.where(is_above, -step, step), step / 2
        radius = 2 ** (power + 2 * step)
        x = self.population.moved(pairs.x, radius[:, None] * directions)
        return Pairs(x, pairs.arms), radius

    def slopes(self, ties: Pairs) -> Slopes:
        """Return how the gaps rise from those of these ties whose surroundings can be measured."""
        (pairs, radius), d = self._on_the_level(ties), self.population.d
        nudge = radius[:, None] / 1024
        nudges = np.vstack([np.zeros(d), np.eye(d)])[:, None] * nudge
        start, *nudged = self.distances(pairs, nudges)
        gradient = (np.transpose(nudged) - start[:, None]) / nudge
        steepness = np.linalg.norm(gradient, axis=1)
        usable = (steepness > 0) & (start > self.level / 2) & (start < 4 * self.level)
        pairs, uphill = pairs.take(usable), gradient[usable] / steepness[usable, None]
        length = start[usable] / steepness[usable]

        # Each climb is twice the distance over which the gap last grew by a factor of e.
        distances, gaps, stride = [np.zeros(len(length))], [start[usable]], 2 * length
        for _ in range(_CLIMBS):
            distances.append(distances[-1] + stride)
            steps = distances[-1][:, None] * uphill
            is_inside = (np.abs(pairs.x[:, :d] + steps - 0.5) <= 0.5).all(axis=1)
            gaps.append(np.where(is_inside, self.distances(pairs, steps), np.nan))
            stride = 2 * stride / np.log(np.fmax(gaps[-1] / gaps[-2], 1.5).clip(max=1e9))
            gaps[-1][~(gaps[-1] > gaps[-2])] = np.nan
        triples = np.add.outer(range(3), range(_CLIMBS - 1))
        orders = _orders(np.array(distances)[triples], np.array(gaps)[triples]).T

        # On a fractal a few points can fit any order by chance, so look between them.
        shares = (np.arange(_CHECKS)[:, None] + 0.5) / _CHECKS
        between = self.distances(pairs, (shares * distances[2])[..., None] * uphill)
        with np.errstate(all="ignore"):
            rises = (np.expm1(orders[:, 0] * np.log(one / gaps[0])) for one in (between, gaps[2]))
            strays = np.divide(*rises) - shares
            orders[~(np.abs(strays).max(axis=0) < _MOST_STRAY)] = np.nan
            is_wiggly = np.abs(np.diff(strays, 4, axis=0)).max(axis=0) > _MOST_WIGGLE
        return Slopes(pairs, uphill, length, orders, is_wiggly)
