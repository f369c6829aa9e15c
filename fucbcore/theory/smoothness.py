"""The Hölder constant of the arms' cdfs (Assumption 2.6), as stated and checked, or measured."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.populations.known import KnownLaws
from fucbcore.theory.ties import unit_directions

_LINES, _STEPS, _FOLLOWED, _HALVINGS = 256, 16, 48, 28
_SCREENED, _SCREENED_STEP = 2**15, 2.0**-7
_ROUNDING = 2e-8  # in theta, or in a cdf
# A constant that is this many times higher over distances below `_CLOSE` has no bound.
_CLOSE, _STILL_GROWING = 2.0**-17, 1.25
_UNSEEN = 1.05  # allows for the pairs of points that the search misses


class Holder(NamedTuple):
    """The constant L, or else the `objection` that says why there is none."""

    constant: float | None
    objection: str | None = None


def _suspects(population: KnownLaws, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the ends of the short steps over which theta moves most, which finds small regions."""
    starts = population.points(population.spread(_SCREENED, n))
    ends = population.moved(
        starts, _SCREENED_STEP * unit_directions(len(starts), population.d, rng)
    )
    moves = np.abs(population.theta_at(starts, n) - population.theta_at(ends, n)).max(axis=1)
    kept = np.argsort(-moves)[:_LINES]
    return starts[kept], ends[kept]


def _steepest(
    population: KnownLaws, moves: Callable[[Array, Array], Array], n: int = 1
) -> tuple[float, float]:
    """Return the largest move over distance^gamma that is found far apart, and close together.

    The search walks along random lines. It then halves the steepest steps, and tries others beside
    them, until a jump or a cusp would stand out.
    """
    rng, d, steepest = np.random.default_rng(0), population.d, [0.0, 0.0]

    def ratios_of(starts: Array, ends: Array) -> tuple[Array, Array]:
        lengths = np.linalg.norm(ends - starts, axis=1).clip(1e-300)
        ratios = (moves(starts, ends) - _ROUNDING).clip(0) / lengths**population.gamma
        for is_close in (False, True):
            own = ratios[(lengths < _CLOSE) == is_close]
            steepest[is_close] = float(own.max(initial=steepest[is_close]))
        return ratios, lengths

    origins = population.space.from_shares(rng.random((_LINES, population.space.dimensions)))
    # Many lines end on the cube's faces.
    first, last = (
        population.moved(origins, rng.uniform(-0.2, 1.2, (_LINES, d)) - origins[:, :d])
        for _ in range(2)
    )
    path = first + np.linspace(0, 1, _STEPS + 1)[:, None, None] * (last - first)
    ratios_of(np.vstack([first, first]), np.vstack([last, path[_STEPS // 4]]))
    starts, ends = (points.reshape(-1, path.shape[2]) for points in (path[:-1], path[1:]))
    starts, ends = (
        np.vstack(both) for both in zip((starts, ends), _suspects(population, n, rng), strict=True)
    )
    leaders = []
    for _ in range(_HALVINGS):
        ratios, lengths = ratios_of(starts, ends)
        kept = np.argsort(-ratios)[:_FOLLOWED]
        leaders.append((starts[kept[0]], ends[kept[0]]))
        middles, half = (starts[kept] + ends[kept]) / 2, lengths[kept, None] / 2
        beside = population.moved(middles, half * rng.normal(size=(len(kept), d)))
        across = population.moved(beside, half * unit_directions(len(kept), d, rng))
        starts = np.vstack([starts[kept], middles, beside])
        ends = np.vstack([middles, ends[kept], across])
    # A narrow, steep region may have been found late. It is steep over longer steps too.
    starts, ends = map(np.array, zip(*leaders, strict=True))
    steps = (ends - starts)[:, :d]
    steps *= 0.6 * _CLOSE / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-300)
    ratios_of(population.moved(starts, -steps), population.moved(starts, steps))
    return steepest[0], steepest[1]


@functools.lru_cache(maxsize=1024)
def holder_of(population: KnownLaws, n: int) -> Holder:
    """Check the stated L against the cdfs at horizon n, or measure L if none is stated."""
    apart, close = _steepest(population, functools.partial(population.law_distances, n=n), n)
    if (stated := population.stated_holder(n)) is not None:
        if max(apart, close) <= 1.001 * stated:
            return Holder(stated)
        return Holder(None, f"{population.problem.name}'s laws break its own Hölder constant")
    if close > _STILL_GROWING * apart:
        return Holder(None, f"the cdfs are not Hölder in x with gamma={population.gamma:g}")
    return Holder(_UNSEEN * max(apart, close))
