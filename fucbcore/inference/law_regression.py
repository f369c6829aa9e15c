"""Each arm's whole law as a ridge regression on the covariates, with a response for each level."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals.levels import spread
from fucbcore.inference.intervals import design_effect
from fucbcore.inference.sample import Sample

_WAVES = np.arange(1, 9)
_MOST_FEATURES, MOST_STRATA, _MOST_PAIRED = 400, 100, 10
_CHUNK = 20_000  # rows whose features are held at once
_UPDATES = 15


def _chunks(sample: Sample) -> Iterator[Sample]:
    return (sample.take(slice(start, start + _CHUNK)) for start in range(0, sample.size, _CHUNK))


class Features:
    """Blocks of features, each with a prior variance of its own.

    A continuous covariate gives its value, and cosines of its rank. A category or a stratum gives
    indicators. The last block has products of two ranks.
    """

    def __init__(self, sample: Sample) -> None:
        self._strata = int(sample.stratum.max()) + 1
        self._centre, spreads = sample.x.mean(axis=0), sample.x.std(axis=0)
        self._spread = np.where(spreads > 0, spreads, 1)
        self._tables, self._ranks = [], []
        for codes, scale in zip(sample.codes.T, sample.scales, strict=True):
            shares = np.bincount(codes, minlength=scale.size) / sample.size
            ranks = np.cumsum(shares) - shares / 2
            waves = np.cos(np.pi * ranks[:, None] * _WAVES) / _WAVES
            self._tables.append(np.eye(scale.size) if scale.cuts is None else waves)
            self._ranks.append(2 * ranks - 1)
        self._kept = self._most_telling(next(_chunks(sample)))
        widths = np.array([block.shape[1] for block in self._blocks(sample.take(slice(1)))], int)
        self.block: Keys = np.repeat(np.arange(len(self._kept)), widths[self._kept])

    def _blocks(self, sample: Sample) -> Iterator[Array]:
        """Yield each block of features, with a row for each row of the sample."""
        ranks = []
        for column, (codes, scale) in enumerate(zip(sample.codes.T, sample.scales, strict=True)):
            yield self._tables[column][codes]
            if scale.cuts is not None:
                yield (sample.x[:, [column]] - self._centre[column]) / self._spread[column]
            if scale.cuts is not None or scale.size == 2:
                ranks.append(self._ranks[column][codes])
        if 1 < self._strata <= MOST_STRATA:
            yield np.eye(self._strata)[sample.stratum]
        if 1 < len(ranks) <= _MOST_PAIRED:
            yield np.column_stack([a * b for a, b in itertools.combinations(ranks, 2)])

    def _most_telling(self, sample: Sample) -> Keys:
        """Return the numbers of the blocks that best explain the outcome, as many as have room."""
        centred = sample.outcome - sample.outcome.mean()
        widths, fits = [], []
        for block in self._blocks(sample):
            widths.append(block.shape[1])
            fits.append(np.mean((centred @ block) ** 2 / ((block**2).sum(axis=0) + 1e-9)))
        order = np.argsort(fits)[::-1]
        return np.sort(order[np.cumsum(np.take(widths, order)) <= _MOST_FEATURES])

    def __call__(self, sample: Sample) -> Array:
        kept = (block for number, block in enumerate(self._blocks(sample)) if number in self._kept)
        return np.hstack([np.empty((sample.size, 0)), *kept])

    def mean(self, sample: Sample, weights: Array) -> Array:
        """Return the weighted mean of each feature."""
        parts = np.split(weights / weights.sum(), range(_CHUNK, sample.size, _CHUNK))
        return np.sum([w @ self(chunk) for w, chunk in zip(parts, _chunks(sample), strict=True)], 0)


class _Moments(NamedTuple):
    """For each arm, the features' means, and their centred products with features and levels."""

    centres: Array
    grams: Array
    crosses: Array


def _moments(sample: Sample, features: Features, levels: Array) -> _Moments:
    width = len(features.block)
    centres, grams = np.zeros((sample.arms, width)), np.zeros((sample.arms, width, width))
    crosses = np.zeros((sample.arms, width, len(levels)))
    for arm in np.unique(sample.arm):
        rows = sample.take(sample.arm == arm)
        centres[arm] = features.mean(rows, np.ones(rows.size))
        for chunk in _chunks(rows):
            centred = features(chunk) - centres[arm]
            grams[arm] += centred.T @ centred
            crosses[arm] += centred.T @ spread(chunk.outcome, levels)
    return _Moments(centres, grams, crosses)


def _penalties(sample: Sample, moments: _Moments, block: Keys, levels: Array) -> Array:
    """Return each feature's ridge penalty, which the arms share, by MacKay's updates."""
    counts = np.bincount(sample.arm).clip(1)
    centred = sample.outcome - (np.bincount(sample.arm, sample.outcome) / counts)[sample.arm]
    total, inflation = centred @ centred, design_effect(centred, sample)
    cross, penalties = moments.crosses @ (levels - levels[0]), np.ones(len(block))
    for _ in range(_UPDATES if total else 0):
        inverses = np.linalg.inv(moments.grams + np.diag(penalties))
        slopes = np.einsum("aij,aj->ai", inverses, cross)
        used = (1 - penalties * np.diagonal(inverses, axis1=1, axis2=2)).sum(axis=0)
        left = max(total - (slopes * (cross + penalties * slopes)).sum(), 1e-9 * total)
        noise = inflation * left / max(sample.size - sample.arms - used.sum(), 1)
        sizes = np.bincount(block, (slopes**2).sum(axis=0)) + 1e-30 * total
        penalties = (noise * np.bincount(block, used) / sizes).clip(1e-3, 1e9)[block]
    return penalties


class LawRegression:
    """How each arm's masses on the levels move with the covariates, fitted to `sample`."""

    def __init__(self, sample: Sample, features: Features, levels: Array) -> None:
        self.features, self.levels = features, levels
        moments = _moments(sample, features, levels)
        ridge = np.diag(_penalties(sample, moments, features.block, levels))
        self.slopes = np.linalg.solve(moments.grams + ridge, moments.crosses)

    def trend(self, sample: Sample, values: Array) -> Array:
        """Return each row's predicted mean of each arm's `values`, up to a constant for the arm.

        `values` has a number for each arm and level, such as its influence.
        """
        slopes = np.einsum("afl,al->fa", self.slopes, values)
        return np.vstack([self.features(chunk) @ slopes for chunk in _chunks(sample)])
