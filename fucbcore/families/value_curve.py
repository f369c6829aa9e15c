"""The true values theta -> T(F_theta), tabulated once for a functional and a family."""

import copy
import functools

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import Unsupported
from fucbcore.base.numerics import by_arm
from fucbcore.compiled.cache import inline, kernel
from fucbcore.families import Family
from fucbcore.functionals import Functional

STEPS = 2**13
THETAS = np.linspace(0, 1, STEPS + 1)
_TOLERANCE = 2e-8  # as a share of the curve's range
# Gaps below this share of the curve's range come near its error and the scenarios' least tilt.
_LEAST_GAP = 1e-8


def _midpoints(values: Array) -> Array:
    """Return the cubic interpolation halfway between evenly spaced values."""
    before, after = (4 * v[0] - 6 * v[1] + 4 * v[2] - v[3] for v in (values, values[::-1]))
    padded = np.concatenate([[before], values, [after]])
    return (9 * (padded[1:-2] + padded[2:-1]) - (padded[:-3] + padded[3:])) / 16


def _tabulate(functional: Functional, family: Family) -> Array:
    """Return the functional's score at each of `THETAS`.

    The spacing is halved again and again, with integrals only where interpolation has not settled.
    """

    def exact(thetas: Array) -> Array:
        return np.array([functional.score_of_law(family.law(float(theta))) for theta in thetas])

    values = exact(np.linspace(0, 1, 17))
    span = float(np.ptp(values))
    if span <= 1e-8 * np.abs(values).max():
        return np.full(STEPS + 1, values[0])
    # Outcomes far from zero are rounded more coarsely than the tolerance.
    rounding = float(np.spacing(np.abs(family.support).max())) / family.width
    unsettled = np.ones(values.size - 1, dtype=bool)
    while values.size <= STEPS:
        guessed = _midpoints(values)
        middle = guessed.copy()
        middle[unsettled] = exact((np.flatnonzero(unsettled) + 0.5) / unsettled.size)
        missed = np.abs(middle - guessed) > span * (_TOLERANCE + 2 * rounding)
        unsettled = np.repeat(np.convolve(missed, [1, 1, 1], mode="same") > 0, 2)
        values = np.insert(values, np.arange(1, values.size), middle)
    # Where T is flat, arms must tie exactly, or rounding would count as a wrong assignment.
    moves = np.abs(np.diff(values, prepend=np.inf)) > 1e-13 * np.abs(values).max()
    return values[np.maximum.accumulate(np.where(moves, np.arange(values.size), 0))]


@inline
def _score(scores: Array, theta: float) -> float:
    step = min(max(int(theta * STEPS), 0), STEPS - 1)
    left, right = scores[np.uint64(step)], scores[np.uint64(step + 1)]
    return left + (theta * STEPS - step) * (right - left)


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1])")
def _fill_gaps(theta: Array, scores: Array, out: Array) -> None:
    """Write how far each arm's score falls short of the subject's best."""
    # Arm by arm, since one subject's arms lie far apart and would evict each other from the cache.
    best = np.full(out.shape[1], -np.inf)
    for arm in range(out.shape[0]):
        for subject in range(out.shape[1]):
            out[arm, subject] = _score(scores, theta[arm, subject])
            best[subject] = max(best[subject], out[arm, subject])
    for arm in range(out.shape[0]):
        for subject in range(out.shape[1]):
            out[arm, subject] = best[subject] - out[arm, subject]


@kernel("void(f8[:, ::1], f8[::1], f8, i8[::1], f8[::1])")
def _fill_monotone_regrets(
    theta: Array, scores: Array, direction: float, arms: Keys, out: Array
) -> None:
    """Write the gap of each subject's own arm, as `_fill_gaps` would, for a monotone curve.

    The best arm then has the most extreme theta, so it needs no search.
    """
    for subject in range(out.size):
        own = theta[np.uint64(arms[subject]), subject]
        best = max(direction * theta[0, subject], direction * theta[1, subject])
        if len(theta) > 2:
            for arm in range(2, len(theta)):
                best = max(best, direction * theta[arm, subject])
        top = direction * best
        out[subject] = 0.0 if own == top else max(_score(scores, top) - _score(scores, own), 0.0)


class ValueCurve:
    """The functional's score, for which higher is better, along the family."""

    def __init__(self, functional: Functional, family: Family) -> None:
        self.scores = _tabulate(functional, family)
        self.span = float(np.ptp(self.scores))
        if self.span == 0:
            raise Unsupported(
                f"{functional.name} is constant along the family {family.name}, so no arm is "
                "better than another (Assumption 2.4). Choose another family or functional."
            )

    @property
    def least_gap(self) -> float:
        """The smallest gap between arms that the curve can tell from its own error."""
        return _LEAST_GAP * self.span

    @property
    def typical_slope(self) -> float:
        """About how far the score moves for each unit of theta."""
        return self.span

    def __call__(self, theta: Array | float) -> Array | float:
        return np.interp(theta, THETAS, self.scores)

    def at(self, theta: Array) -> Array:
        """Return the scores at these thetas, as a call does, but faster on large arrays."""
        places = theta * STEPS
        steps = np.clip(places.astype(np.int64), 0, STEPS - 1)
        return self.scores[steps] + (places - steps) * np.diff(self.scores)[steps]

    def coarsened(self) -> "ValueCurve":
        """Return the curve with a quarter of the steps, which shows the effect of the grid."""
        coarse = copy.copy(self)
        coarse.scores = np.interp(THETAS, THETAS[::4], self.scores[::4])
        return coarse

    def gaps(self, theta: Array) -> Array:
        """Return how far each arm falls short of the best in its row."""
        out = np.empty(theta.shape[::-1])
        _fill_gaps(by_arm(theta), self.scores, out)
        return out.T

    @cached_property
    def _direction(self) -> float:
        """1 if the curve never falls, -1 if it never rises, and otherwise 0."""
        steps = np.diff(self.scores)
        return 1.0 if (steps >= 0).all() else -1.0 if (steps <= 0).all() else 0.0

    def regrets(self, theta: Array, arms: Keys) -> Array:
        """Return the gap of one arm in each row."""
        if not self._direction:
            return self.gaps(theta)[np.arange(len(arms)), arms]
        out = np.empty(len(arms))
        _fill_monotone_regrets(by_arm(theta), self.scores, self._direction, arms, out)
        return out

    def _window(self, low: float, high: float) -> slice:
        return slice(int(np.floor(low * STEPS)), int(np.ceil(high * STEPS)) + 1)

    def least_slope(self, low: float, high: float) -> float:
        """Return the least steepness on [low, high], or 0 if the curve turns or flattens there."""
        slopes = np.diff(self.scores[self._window(low, high)]) * STEPS
        least = float(max(slopes.min(), -slopes.max()))
        return least if least > 1e-3 * self.span else 0.0

    @cached_property
    def steep_segment(self) -> tuple[float, float] | None:
        """A stretch that can be the line of Assumption 2.4: all of it, or else its middle."""
        return next((ends for ends in ((0.0, 1.0), (0.1, 0.9)) if self.least_slope(*ends)), None)

    def invert(self, scores: Array, low: float, high: float) -> Array:
        """Return the thetas that have these scores, on a stretch where the curve is monotone."""
        known, thetas = self.scores[self._window(low, high)], THETAS[self._window(low, high)]
        direction = 1 if known[0] < known[-1] else -1
        return np.interp(scores, known[::direction], thetas[::direction])


value_curve = functools.lru_cache(maxsize=256)(ValueCurve)
