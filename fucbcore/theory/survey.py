"""A weighted sample of the covariates that is densest where the best two arms are closest."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.populations.known import KnownLaws, Valuation

_POINTS, _POINTS_FOR_ONE_HORIZON, _MOST_NUMBERS = 2**20, 2**15, 2**22
_KEPT_PER_E_FOLD = 4096
_CHUNK = 2**15
_SETS = 8  # independent ones, whose differences show the survey's noise
_BAND = math.log(2) / 2  # a band's standard deviation in ln lead. Smooth edges hide any atoms
TALLIED = 2.0 ** -np.arange(0, 32, 1 / 16)  # leads, as shares of the curve's range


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


def leads(gaps: Array) -> Array:
    """Return the least positive gap in each row, which is what Assumption 3.6 is about."""
    return np.where(gaps.T > 0, gaps.T, np.inf).min(axis=0)


def exceeds_rounding(gaps: Array, curve: Valuation) -> NDArray[np.bool_]:
    """Return whether each gap is more than rounding leaves between arms that tie."""
    return gaps > 1e-5 * curve.least_gap


def survey(population: KnownLaws, curve: Valuation, n: int = 1) -> Survey:
    """Return the population's survey at horizon n, with the arms ranked by `curve`."""
    return _survey(population, curve, population.built_for(n))


def _tallies(lead: Array) -> Array:
    """Count each set's points by the nearest lead of `TALLIED`."""
    places = (
        (0.5 + np.log2(lead) / math.log2(TALLIED[1])).clip(0, len(TALLIED) - 1).astype(np.int64)
    )
    return np.array([np.bincount(one, minlength=len(TALLIED)) for one in np.split(places, _SETS)])


@functools.lru_cache(maxsize=8)
def _survey(population: KnownLaws, curve: Valuation, n: int) -> Survey:
    size = _POINTS_FOR_ONE_HORIZON if population.depends_on_horizon else _POINTS
    size = min(size, _MOST_NUMBERS // max(population.arms, population.space.dimensions))
    shares, rng = population.spread(size // _SETS, n, _SETS), np.random.default_rng(1)
    size = len(shares)
    chunks = np.array_split(shares, -(-size // _CHUNK))
    lead = np.concatenate([leads(curve.gaps(population.theta(one, n, curve))) for one in chunks])

    # One point stands for each run of ranks, and the runs grow in proportion to their rank.
    whole = min(size, _KEPT_PER_E_FOLD * size // _POINTS + 256)
    runs = np.geomspace(whole, size, int(whole * math.log(size / whole)) + 1)
    edges = np.union1d(np.arange(whole), runs.round().astype(np.int64))
    kept = np.argsort(lead)[rng.integers(edges[:-1], edges[1:])]
    unit = population.reach(n) / size
    theta = population.theta(shares[kept], n, curve)
    return Survey(
        shares[kept], unit * np.diff(edges), theta, lead[kept], unit, _tallies(lead / curve.span)
    )


def bands_of(lead: Array, scales: Array) -> Array:
    """Return each point's weight in a smooth band of leads around each scale."""
    return np.exp(-0.5 * ((np.log(lead) - np.log(scales)[:, None]) / _BAND) ** 2)


def trusted_scales(points: Survey, curve: Valuation) -> Array:
    """Return ever smaller leads, for as long as rounding and the curve's grid do not matter."""
    largest = np.max(points.lead, where=np.isfinite(points.lead), initial=0.0)
    scales = largest / 2.0 ** np.arange(3, 40)
    scales = scales[scales > 4 * curve.least_gap]
    # Near a turn of the curve, its straight pieces would make gaps linear in theta.
    fine = bands_of(points.lead, scales) @ points.weights
    coarse = bands_of(leads(curve.coarsened().gaps(points.theta)), scales) @ points.weights
    agree = np.abs(coarse - fine) <= 0.02 * fine + 2 * np.sqrt(points.unit * (fine + points.unit))
    return scales[np.logical_and.accumulate(agree)]


@functools.lru_cache(maxsize=256)
def least_trusted_gap(population: KnownLaws, curve: Valuation, n: int) -> float:
    """Return the smallest lead that neither rounding nor the curve's grid decides."""
    scales = trusted_scales(survey(population, curve, n), curve)
    is_cut_short = len(scales) and scales[-1] > 8 * curve.least_gap
    return float(scales[-1]) if is_cut_short else 4 * curve.least_gap
