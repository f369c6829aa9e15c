"""How an arm's estimate moves in a leap, under its own law or under a tilted one."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.random import STATE_WORDS, uniform
from fucbcore.compiled.structs import Struct
from fucbcore.engines.leaps.arm_laws import (
    ATOMS,
    FARTHEST_MEAN,
    SLIGHT_TILT,
    SLOPES,
    TILTS,
    ArmLaw,
)

# Picking one of these is several times as fast as a true normal draw. Their tails end at 3.7,
# which sums of many leaps, and the tilts, make up for.
_QUANTILES = special.ndtri((np.arange(4096) + 0.5) / 4096)
_NORMALS = _QUANTILES / _QUANTILES.std()


class Chances(Struct):
    """The source of the outcomes' random numbers, which is apart from the policy's own."""

    generators: Annotated[NDArray[np.uint64], "u8", STATE_WORDS]


class Sampler(Struct):
    """A law of z under one tilt: its cdf, and the moments that a long leap needs."""

    cdf: Annotated[Array, "f8", ATOMS]
    mean: float
    deviation: float
    mean_square: float
    square_slope: float  # of z^2 on z
    square_deviation: float  # about that line


@inline
def next_share(chances: Chances) -> float:
    """Return a draw from [0, 1)."""
    return uniform(chances.generators, 0)


@inline
def _next_normal(chances: Chances) -> float:
    return _NORMALS[np.uint64(next_share(chances) * len(_NORMALS))]


@device
def set_tilt(sampler: Sampler, law: ArmLaw, tilt: int) -> None:
    """Make the sampler draw from the law under the tilt that has this number."""
    linear, square = TILTS[tilt, 0], TILTS[tilt, 1]
    total = first = second = third = fourth = 0.0
    for atom in range(ATOMS):
        z, mass = law.atoms[atom], law.masses[atom]
        if tilt and mass > 0:
            mass *= math.exp(linear * z + square * z * z - law.log_norms[tilt])
        total += mass
        sampler.cdf[atom] = total
        first, second = first + mass * z, second + mass * z**2
        third, fourth = third + mass * z**3, fourth + mass * z**4
    variance = max(second - first * first, 1e-12)
    sampler.mean = linear if abs(linear) + abs(square) < SLIGHT_TILT else first
    sampler.deviation, sampler.mean_square = math.sqrt(variance), second
    sampler.square_slope = (third - first * second) / variance
    rest = fourth - second * second - sampler.square_slope**2 * variance
    sampler.square_deviation = math.sqrt(max(rest, 0.0))


@inline
def _single_sums(sampler: Sampler, law: ArmLaw, pulls: float, chances: Chances) -> Any:
    total = squares = 0.0
    for _ in range(int(pulls)):
        share, atom, stride = next_share(chances) * sampler.cdf[ATOMS - 1], 0, ATOMS // 2
        while stride:
            atom += stride * (sampler.cdf[np.uint64(atom + stride - 1)] <= share)
            stride //= 2
        z = law.atoms[np.uint64(atom)]
        total, squares = total + z, squares + z * z
    return total, squares


@inline
def drawn_sums(
    sampler: Sampler, law: ArmLaw, pulls: float, chances: Chances, needs_squares: int
) -> Any:
    """Return the sums of z and of z^2 over an arm's next pulls."""
    if pulls <= law.most_single:
        return _single_sums(sampler, law, pulls, chances)
    root = math.sqrt(pulls)
    surplus = root * sampler.deviation * _next_normal(chances)
    squares = pulls * sampler.mean_square + sampler.square_slope * surplus
    if needs_squares:
        squares += root * sampler.square_deviation * _next_normal(chances)
    return pulls * sampler.mean + surplus, squares


@inline
def error_at(law: ArmLaw, mean: float) -> float:
    """Return how far an estimate is off whose outcomes have this mean of z."""
    place = (min(max(mean / FARTHEST_MEAN, -1.0), 1.0) + 1) * (SLOPES - 1) / 2
    left = min(int(place), SLOPES - 2)
    slope = law.slopes[np.uint64(left)]
    slope += (place - left) * (law.slopes[np.uint64(left + 1)] - slope)
    return min(max(slope * mean, law.lowest), law.highest)
