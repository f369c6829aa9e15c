"""A weighted sample of the covariates that is densest where the best two arms are closest."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.families.value_curve import ValueCurve
from fucbcore.populations.synthetic import Synthetic

_POINTS, _POINTS_FOR_ONE_HORIZON, _MOST_NUMBERS = 2**20, 2**15, 2**22
_KEPT_PER_E_FOLD = 4096
_CHUNK = 2**15
_SETS = 8  # independent ones, whose differences show the survey's noise
TALLIED = 2.0 ** -np.arange(0, 32, 1 / 16)  # leads, as shares of the curve's range
# Gaps below this share of the curve's range come near its error and the scenarios' least tilt.
_LEAST_GAP = 1e-8


class Survey(NamedTuple):
    """Points as uniform shares, in ascending order of `lead`.

    `lead` is how far the best arm is ahead of the next worse one, and infinite where all tie.
    `unit` is the probability that each point had before they were thinned. `tallies` has the
    points before thinning, counted by set and by the nearest of `TALLIED`.
    """

    shares: Array
    weights: Array
    theta: Array
    lead: Array
    unit: float
    tallies: Array


def least_gap(curve: ValueCurve) -> float:
    """Return the smallest gap between arms that the curve can tell from rounding."""
    return _LEAST_GAP * curve.span


def leads(gaps: Array) -> Array:
    """Return the least positive gap in each row, which is what Assumption 3.6 is about."""
    return np.where(gaps.T > 0, gaps.T, np.inf).min(axis=0)


def survey(population: Synthetic, curve: ValueCurve, n: int = 1) -> Survey:
    """Return the population's survey at horizon n, with the arms ranked by `curve`."""
    return _survey(population, curve, population.built_for(n))


def _tallies(lead: Array) -> Array:
    """Count each set's points by the nearest lead of `TALLIED`."""
    places = (
        (0.5 + np.log2(lead) / math.log2(TALLIED[1])).clip(0, len(TALLIED) - 1).astype(np.int64)
    )
    return np.array([np.bincount(one, minlength=len(TALLIED)) for one in np.split(places, _SETS)])


@functools.lru_cache(maxsize=8)
def _survey(population: Synthetic, curve: ValueCurve, n: int) -> Survey:
    size = _POINTS_FOR_ONE_HORIZON if population.scenario.depends_on_horizon else _POINTS
    size = min(size, _MOST_NUMBERS // max(population.arms, population.space.dimensions))
    shares, rng = population.spread(size // _SETS, n, _SETS), np.random.default_rng(1)
    size = len(shares)
    chunks = np.array_split(shares, -(-size // _CHUNK))
    lead = np.concatenate([leads(curve.gaps(population.theta(chunk, n))) for chunk in chunks])

    # One point stands for each run of ranks, and the runs grow in proportion to their rank.
    whole = min(size, _KEPT_PER_E_FOLD * size // _POINTS + 256)
    runs = np.geomspace(whole, size, int(whole * math.log(size / whole)) + 1)
    edges = np.union1d(np.arange(whole), runs.round().astype(np.int64))
    kept = np.argsort(lead)[rng.integers(edges[:-1], edges[1:])]
    unit = population.reach(n) / size
    theta = population.theta(shares[kept], n)
    return Survey(
        shares[kept], unit * np.diff(edges), theta, lead[kept], unit, _tallies(lead / curve.span)
    )
