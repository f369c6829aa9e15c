"""Features of the covariates: waves, bumps and steps, and their products, all of one form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys

Single = NDArray[np.float32]  # halves the time, and is far more exact than any fit
_FLOOR = -20.0  # of an exponent, since products of smaller numbers are slow


class Patterns(NamedTuple):
    """Pattern j at u is exp(min(0, [1, u, u^2] @ envelopes[j])) cos([1, u] @ phases[j]).

    The covariates u are scaled to about [-1/2, 1/2].
    """

    envelopes: Array
    phases: Array

    @property
    def size(self) -> int:
        return len(self.phases)

    def __call__(self, u: Array) -> Single:
        """Return the patterns' values, with a row for each row of `u` and a column for each."""
        powers = np.vstack([np.ones(len(u)), u.T, u.T**2], dtype=np.float32)
        values = np.ones((self.size, len(u)), dtype=np.float32)
        is_wavy, is_local = self.phases.any(axis=1), self.envelopes.any(axis=1)
        heights = self.envelopes[is_local].astype(np.float32) @ powers
        values[is_local] = np.exp(heights.clip(_FLOOR, 0, out=heights), out=heights)
        angles = self.phases[is_wavy].astype(np.float32) @ powers[: self.phases.shape[1]]
        values[is_wavy] *= np.cos(angles, out=angles)
        return values.T

    def take(self, which: Keys | NDArray[np.bool_]) -> "Patterns":
        return Patterns(self.envelopes[which], self.phases[which])

    def times(self, other: "Patterns") -> "Patterns":
        """Return roughly the products of two sets: envelopes multiply, and frequencies add."""
        return Patterns(self.envelopes + other.envelopes, self.phases + other.phases)

    def moved(self, shifts: Array) -> "Patterns":
        """Return the patterns with their envelopes shifted along the covariates."""
        slopes, curvatures = np.hsplit(self.envelopes[:, 1:], 2)
        heights = self.envelopes[:, 0] + ((curvatures * shifts - slopes) * shifts).sum(axis=1)
        envelopes = np.column_stack([heights, slopes - 2 * curvatures * shifts, curvatures])
        return Patterns(envelopes, self.phases)

    def squeezed(self, factors: Array) -> "Patterns":
        """Return the patterns with each bell's curvature multiplied, about its peak.

        A factor of 0 makes a bell ignore that covariate.
        """
        slopes, curvatures = np.hsplit(self.envelopes[:, 1:], 2)
        factors = np.where(curvatures < -0.01, factors, 1)
        peaks = slopes**2 / (-4 * curvatures).clip(0.04)
        heights = self.envelopes[:, 0] + (peaks * (1 - factors)).sum(axis=1)
        envelopes = np.column_stack([heights, slopes * factors, curvatures * factors])
        return Patterns(envelopes, self.phases)

    def sharpness(self) -> Array:
        """Return about one over the distance in which each envelope falls, along each covariate."""
        slopes, curvatures = np.hsplit(self.envelopes[:, 1:], 2)
        return np.where(curvatures, np.sqrt(-curvatures), np.abs(slopes))

    def covariates(self) -> NDArray[np.bool_]:
        """Return which covariates each pattern depends on, with a row for each pattern."""
        return (self.sharpness() > 0) | (self.phases[:, 1:] != 0)


def joined(*parts: Patterns) -> Patterns:
    return Patterns(*map(np.vstack, zip(*parts, strict=True)))


def waves(frequencies: Array, shifts: Array | float) -> Patterns:
    """Return cosines with these frequencies along the covariates, and these phases."""
    count, dimensions = frequencies.shape
    phases = np.column_stack([np.broadcast_to(shifts, count), frequencies])
    return Patterns(np.zeros((count, 2 * dimensions + 1)), phases)


def bumps(centres: Array, sharpness: Array, plateaus: Array | float = 0.0) -> Patterns:
    """Return bells, which are flat on top if `plateaus` is above 0.

    A sharpness of 0 makes a bell ignore that covariate.
    """
    bend = sharpness**2 * (1 + np.reshape(plateaus, (-1, 1)))
    heights = plateaus - (bend * centres**2).sum(axis=1)
    envelopes = np.column_stack([heights, 2 * bend * centres, -bend])
    return Patterns(envelopes, np.zeros((len(centres), centres.shape[1] + 1)))


def steps(edges: Array, slopes: Array) -> Patterns:
    """Return patterns that are 1 beyond a plane through `edges`, and fall away before it."""
    envelopes = np.column_stack([-(slopes * edges).sum(axis=1), slopes, np.zeros_like(slopes)])
    return Patterns(envelopes, np.zeros((len(edges), edges.shape[1] + 1)))
