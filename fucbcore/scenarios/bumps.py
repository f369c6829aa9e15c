"""The instances behind the lower bound, as built in the proof of Theorem 3.9."""

import math

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.base.numerics import as_fraction, ceil_power, paper_per_axis
from fucbcore.families.value_curve import ValueCurve
from fucbcore.partitions.grids import EvenAxis, Grid
from fucbcore.scenarios.base import Scenario, Setting

EPSILON = 2 / math.sqrt(17)


def line_slope(curve: ValueCurve) -> float | None:
    """Return c_- of Assumption 2.4 on the curve's steep segment, or None if it has none."""
    if curve.steep_segment is None:
        return None
    low, high = curve.steep_segment
    return curve.least_slope(low, high) * (high - low)


def margin_constant(d: int, alpha: float, slope: float) -> float:
    """Return C0 of Theorem 3.9."""
    return 8 * d * (slope * EPSILON) ** -alpha


class Bumps(Scenario):
    """The hard instances from the proof of the lower bound, Theorem 3.9.

    Arm 0 is flat. Arm 1 has a bump, up or down, in each of the first P^(d - gamma alpha) cubes.

    Parameters
    ----------
    resolution
        P, the cubes along an axis. By default it is the proof's, which grows with n.
    height
        A multiplier of the bumps' height, above 0 and at most 4.
    pattern
        The seed of the bumps' signs.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> scenario = fucb.scenarios.Bumps(pattern=3)
    >>> fucb.sweep(scenario=scenario, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    resolution: int | None = None
    height: float = 1
    pattern: int = 0

    depends_on_horizon = True

    def validate(self) -> None:
        checks.number("height", self.height, above=0, at_most=4)
        self._store(pattern=checks.whole("pattern", self.pattern, at_least=0, at_most=10**9))
        if self.resolution is not None:
            self._store(resolution=checks.whole("resolution", self.resolution, at_least=1))

    def check(self, setting: Setting) -> None:
        if setting.arms != 2:
            raise Unsupported(f"Bumps needs arms=2, as in Theorem 3.9, but arms={setting.arms}.")
        self._slope(setting)
        self._cubes(setting)

    def _slope(self, setting: Setting) -> float:
        slope = line_slope(setting.curve)
        if slope is None:
            raise Unsupported(
                "Bumps needs a functional that rises or falls steadily along the family "
                "(Assumption 2.4), and this one turns or is constant on part of it."
            )
        return slope * self.height

    def _cubes(self, setting: Setting) -> tuple[Grid, int, int]:
        """Return the cubes, their number along an axis, and how many carry a bump."""
        d = setting.space.d
        size = self.resolution or paper_per_axis(setting.n, d, setting.gamma)
        count = ceil_power(size, d - as_fraction(setting.gamma) * as_fraction(setting.alpha))
        return Grid([EvenAxis(size)] * d), size, count

    def _signs(self, keys: Keys) -> Array:
        # SplitMix64's mixing: a fair coin for each of up to 2^62 bumps, with nothing stored.
        bits = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self.pattern + 1)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
        return np.where(bits >> np.uint64(63), 1.0, -1.0)

    def theta(self, x: Array, setting: Setting) -> Array:
        grid, size, count = self._cubes(setting)
        keys, scaled = grid.locate(x), x[:, : setting.space.d] * size
        off_centre = np.abs(2 * (scaled - np.floor(scaled)) - 1).max(axis=1)
        bump = ((1 - off_centre) / size) ** setting.gamma / 4 * self._signs(keys) * (keys < count)
        curve, out = setting.curve, np.full((len(x), 2), 0.5)
        assert curve.steep_segment is not None
        scores = curve(0.5) + self._slope(setting) * EPSILON * bump[bump != 0]
        out[bump != 0, 1] = curve.invert(scores, *curve.steep_segment)
        return out

    def holder(self, setting: Setting) -> float:
        return self.height * EPSILON / 2

    def margin(self, setting: Setting) -> float:
        return margin_constant(setting.space.d, setting.alpha, self._slope(setting))

    def reach(self, setting: Setting) -> float:
        grid, size, count = self._cubes(setting)
        return -(-count // (grid.bins // size)) / size
