"""Which patterns a growing regression starts from, and which it tries next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.policies.regression.patterns import Patterns, bumps, joined, steps, waves

_PROPOSALS = 48  # of each kind
_GENERATIONS, _LEADERS = 3, 6
_MOST_COSINES = 256
_BANDS = np.array([0, 3, 8, 20, 50, 120])  # of frequencies that share a prior variance
_OBLIQUE = 24  # waves of each kind
_OBLIQUE_KINDS = ((3.5, 2.0), (8.0, 0.5))  # a frequency, and the weight that its waves share


class Basis(NamedTuple):
    """The patterns that a fit starts from. Each has its weight times its group's prior variance."""

    patterns: Patterns
    weights: Array
    groups: Keys

    @property
    def is_oblique(self) -> NDArray[np.bool_]:
        return np.isin(self.groups, (1, 2))


class Bases:
    """Makes bases of a constant, a slope and cosines for each covariate, and oblique waves."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        count = _OBLIQUE if dimensions > 1 else 0
        self._directions = rng.normal(size=(2, count, dimensions))
        self._shifts = rng.uniform(0, 2 * np.pi, (2, count))
        self.groups = 3 + dimensions * (len(_BANDS) + 1)

    def __call__(self, rows: int, relevance: Array) -> Basis:
        """Return the basis for this many rows.

        More rows buy more cosines, which the covariates share out by their `relevance`.
        """
        d, axes = len(relevance), np.eye(len(relevance))
        counts = (
            (relevance * min(0.7 * rows**0.5, _MOST_COSINES)).clip(3 if d <= 20 else 0).astype(int)
        )
        axis = np.repeat(np.arange(d), counts)
        k = np.concatenate([np.arange(1, count + 1) for count in counts])
        cosines = waves(np.pi * k[:, None] * axes[axis], np.pi * k / 2)
        parts: list[Any] = [
            (waves(np.zeros((1, d)), 0), 1.0, 0),
            (waves(axes / 2, -np.pi / 2), 48 / d, 3 + np.arange(d)),  # all but straight
            (cosines, 1.2 / k**2 / d, 3 + np.searchsorted(_BANDS, k) * d + axis),
        ]
        reach = np.sqrt(relevance * min(d, 3))
        for number, (scale, weight) in enumerate(_OBLIQUE_KINDS):
            oblique = waves(scale * reach * self._directions[number], self._shifts[number])
            parts.append((oblique, weight / _OBLIQUE, 1 + number))
        weights, groups = (
            np.concatenate([np.broadcast_to(part[column], part[0].size) for part in parts])
            for column in (1, 2)
        )
        return Basis(joined(*(part[0] for part in parts)), weights, groups)


def _scales(count: int, rows: int, relevance: Array, rng: np.random.Generator) -> Array:
    """Return how fast each of `count` patterns varies: along a few covariates, and 0 elsewhere."""
    d = len(relevance)
    used = rng.geometric(0.45, (count, 1)).clip(1, d)
    places = np.argsort(np.argsort(rng.exponential(size=(count, d)) / relevance))
    fineness = max(rows / 8, 2) ** (rng.random((count, 1)) / used)
    return (places < used) * 1.5 * fineness * rng.lognormal(0, 0.3, (count, d))


def fresh(
    u: Array, chances: Array, relevance: Array, rows: int, rng: np.random.Generator
) -> Patterns:
    """Return random patterns, centred on points of `u` that are drawn with these `chances`."""
    count, d = _PROPOSALS, u.shape[1]
    centres = iter(u[rng.choice(len(u), (3, count), p=chances)])
    scales = iter(_scales(4 * count, rows, relevance, rng).reshape(4, count, d))
    turns = rng.normal(size=(2, count, d))
    return joined(
        bumps(next(centres), next(scales)),
        bumps(next(centres), next(scales), rng.uniform(0, 6, count)),
        steps(next(centres), 3 * next(scales) * turns[0]),
        waves(2 * next(scales) * turns[1], rng.uniform(0, 2 * np.pi, count)),
    )


def _variants(parents: Patterns, factors: Patterns, rng: np.random.Generator) -> Patterns:
    """Return products of `parents` with `factors`, and parents moved, turned and squeezed."""

    def some(patterns: Patterns) -> Patterns:
        return patterns.take(rng.integers(patterns.size, size=_PROPOSALS))

    chosen = some(parents)
    shape = chosen.sharpness().shape
    moved = chosen.moved(0.4 * rng.normal(size=shape) / (2 + chosen.sharpness()))
    squeezed = moved.squeezed(rng.lognormal(0, 0.6, shape) * (rng.random(shape) > 0.15))
    envelopes = squeezed.envelopes * rng.lognormal(0.1, 0.4, (chosen.size, 1))
    phases = chosen.phases + 0.7 * (chosen.phases != 0) * rng.normal(size=chosen.phases.shape)
    return joined(some(parents).times(some(factors)), Patterns(envelopes, phases))


def bred(
    first: Patterns, found: Patterns, score: Callable[[Patterns], Array], rng: np.random.Generator
) -> Patterns:
    """Return `first` and some generations of variants, with the best `score` first.

    The variants are of the patterns that lead so far, and of those that were `found` earlier.
    """
    tried, scores = first, score(first)
    for generation in range(_GENERATIONS):
        leaders = tried.take(np.argsort(-scores)[:_LEADERS])
        children = _variants(leaders if generation else joined(leaders, found), first, rng)
        tried, scores = joined(tried, children), np.append(scores, score(children))
    return tried.take(np.argsort(-scores))
