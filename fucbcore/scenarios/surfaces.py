"""Scenarios in which the arms' surfaces cross, as flatly as the margin exponent allows."""

import math

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import device, kernel
from fucbcore.scenarios.base import Scenario, Setting

AMPLITUDE = 0.4
# For a small alpha a tilt would vanish when added to 1/2, and a wrong arm would seem tied.
LEAST_TILT = 1e-11


@device
def _flatten(signs: Array, power: float) -> None:
    """Replace each u by 0.4 sign(u) |u|^power."""
    for index in range(signs.size):
        u = signs[index]
        size = u * u if power == 2 else elementary.exp(power * elementary.log(abs(u)))
        signs[index] = AMPLITUDE * math.copysign(max(size, LEAST_TILT), u) if u != 0 else 0.0


@kernel("void(f8[::1], f8, f8[:, ::1])")
def _fill_fan(first: Array, power: float, out: Array) -> None:
    tilts = out[-1]
    for subject in range(tilts.size):
        tilts[subject] = 2 * first[subject] - 1
    _flatten(tilts, power)
    for arm in range(len(out) - 1):
        row, slope = out[arm], 2 * arm / (len(out) - 1) - 1
        for subject in range(tilts.size):
            row[subject] = 0.5 + slope * tilts[subject]
    for subject in range(tilts.size):
        tilts[subject] += 0.5


@kernel("void(f8[::1], f8[::1], f8, f8[:, ::1])")
def _fill_waves(turns: Array, tilts: Array, power: float, out: Array) -> None:
    _flatten(tilts, power)
    arms = out.shape[0]
    for arm in range(arms):
        for subject in range(out.shape[1]):
            distance = abs(turns[subject] - (arm + 0.5))
            distance, tilt = min(distance, arms - distance), abs(tilts[subject])
            out[arm, subject] = 0.5 + (
                tilt if distance < 0.5 else -tilt if distance <= 1 else -AMPLITUDE
            )


def _holder_from_lipschitz(constant: float, gamma: float) -> float:
    return (2 * AMPLITUDE) ** (1 - gamma) * constant**gamma


class Crossings(Scenario):
    """The base class of the scenarios whose arms cross, which need alpha above 0."""

    theta_range = (0.5 - AMPLITUDE, 0.5 + AMPLITUDE)

    def check(self, setting: Setting) -> None:
        if setting.alpha == 0:
            raise Unsupported(f"{self.name} needs alpha above 0. For alpha=0 use scenario=bumps.")


class Crossing(Crossings):
    """Arms whose surfaces cross once, as flatly as the margin exponent alpha allows.

    Two arms lie at 1/2 -+ g/2, with g = 0.8 sign(u) |u|^(1/alpha) and u = 2 x_1 - 1. Further arms
    are evenly spaced between them.

    Examples
    --------
    >>> scenario = fucb.scenarios.Crossing()
    >>> fucb.sweep(scenario=scenario, alpha=0.25, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def theta(self, x: Array, setting: Setting) -> Array:
        out = np.empty((setting.arms, len(x)))
        _fill_fan(np.ascontiguousarray(x[:, 0]), 1 / setting.alpha, out)
        return out.T

    def holder(self, setting: Setting) -> float:
        return _holder_from_lipschitz(2 * AMPLITUDE / setting.alpha, setting.gamma)

    def theta_margin(self, setting: Setting) -> float:
        return ((setting.arms - 1) / (2 * AMPLITUDE)) ** setting.alpha


class Smooth(Crossings):
    """Arms that lead in turn, in waves along x_1 + (x_2 + ... + x_d) / sqrt(d - 1).

    With two arms it is `Crossing` with u = -sin(2 pi phase).

    Examples
    --------
    >>> scenario = fucb.scenarios.Smooth()
    >>> fucb.sweep(scenario=scenario, d=2, arms=3, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def _first(self, first: Array, gamma: float) -> Array:
        return first

    def theta(self, x: Array, setting: Setting) -> Array:
        phase = self._first(x[:, 0], setting.gamma)
        if x.shape[1] > 1:
            phase = phase + np.einsum("ij->i", x[:, 1:]) / math.sqrt(x.shape[1] - 1)
        turns = setting.arms * (phase - np.floor(phase))
        tilts, out = np.sin(np.pi * turns), np.empty((setting.arms, len(x)))
        _fill_waves(turns, tilts, 1 / setting.alpha, out)
        return out.T

    @staticmethod
    def _phase_slope(setting: Setting) -> float:
        return AMPLITUDE * math.pi * setting.arms / setting.alpha

    def holder(self, setting: Setting) -> float:
        gradient = math.sqrt(min(setting.space.dimensions, 2))
        return _holder_from_lipschitz(self._phase_slope(setting) * gradient, setting.gamma)

    def theta_margin(self, setting: Setting) -> float:
        # The phase is uniform modulo 1, and P(|sin| <= r) <= r.
        return (2 * AMPLITUDE) ** -setting.alpha

    def margin(self, setting: Setting) -> float | None:
        # If the functional falls with theta the lowest arms lead, and those lie closer together.
        rises = setting.curve(0.9) > setting.curve(0.1)
        return super().margin(setting) if rises or setting.arms == 2 else None


@kernel("void(f8[::1], f8[::1], f8[::1])")
def _fill_zigzag(places: Array, passes: Array, out: Array) -> None:
    height = 1.0
    for count in passes:
        height /= 2
        for index in range(places.size):
            scaled = places[index] * 2 * count
            piece = min(np.floor(scaled), 2 * count - 1)
            upper = 1.0 if piece >= count else 0.0
            leg = (piece - upper * count) / 2
            out[index] += upper * height
            places[index] = scaled - piece if leg == np.floor(leg) else 1 - (scaled - piece)
    for index in range(places.size):
        out[index] += height * places[index]


def zigzag(x: Array, gamma: float) -> Array:
    """Return x under a map of [0, 1] that keeps the uniform law and has Hölder exponent gamma.

    It passes up and down through the lower half of the range an odd number of times, then through
    the upper half, and each pass does the same in turn. The counts keep a pass of height h about
    h^(1/gamma) wide, down to widths of 2^-44. For gamma = 1 it is the identity.
    """
    passes: list[float] = []
    width = 1.0
    while (goal := 2.0 ** (-(len(passes) + 1) / gamma)) >= 2.0**-44:
        passes.append(2.0 * math.floor((width / (2 * goal) * (1 + 1e-12) - 1) / 2) + 1)
        width /= 2 * passes[-1]
    out = np.zeros(len(x))
    _fill_zigzag(np.array(x, dtype=float), np.array(passes), out)
    return out


class Rough(Smooth):
    """Waves as in `Smooth`, but with a best arm that changes at every scale.

    The first covariate passes through a zigzag whose Hölder exponent is exactly gamma.

    Examples
    --------
    >>> scenario = fucb.scenarios.Rough()
    >>> fucb.sweep(scenario=scenario, gamma=0.5, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def check(self, setting: Setting) -> None:
        super().check(setting)
        checks.number("gamma", setting.gamma, at_least=0.05, at_most=1)

    def _first(self, first: Array, gamma: float) -> Array:
        # The zigzag only touches its dyadic levels, so the arms must cross at an irrational one.
        return zigzag(first, gamma) + (math.sqrt(5) - 1) / 2

    def holder(self, setting: Setting) -> float:
        dimensions = setting.space.dimensions
        others = math.sqrt(dimensions) ** (1 - setting.gamma) if dimensions > 1 else 0.0
        return self._phase_slope(setting) * ((4 if setting.gamma < 1 else 1) + others)
