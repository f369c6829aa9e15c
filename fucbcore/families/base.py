"""What every family of outcome laws knows."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.components import Component
from fucbcore.base.laws import CELLS, Law
from fucbcore.base.numerics import by_arm
from fucbcore.compiled.cache import kernel
from fucbcore.compiled.random import uniforms
from fucbcore.plugins.output_checks import unit_result, unit_values
from fucbcore.plugins.user_code import is_foreign

_GRID = np.linspace(0, 1, 4097)
_STEPS_FOLLOWED, _HALVINGS = 6, 16


class Family(Component):
    """The base class for a curve of outcome laws, theta -> F_theta for theta in [0, 1].

    A subclass describes outcomes on the unit interval, and `support` stretches them.

    A subclass gives
    ----------------
    unit_cdf(self, z, theta)
        The cdf of F_theta at each entry of the array `z`.
    unit_draw(self, theta, rng)
        A draw for each entry of the array `theta`, from the generator `rng` alone.
    atoms
        The points of [0, 1] at which some law jumps. It is required if there are any.
    unit_density_bounds
        Optional. A floor and a ceiling on the density, each of which may be None.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> class Power(fucb.families.Family):
    ...     def unit_cdf(self, z, theta):
    ...         return z ** (1 + theta)
    ...
    ...     def unit_draw(self, theta, rng):
    ...         return rng.random(theta.shape) ** (1 / (1 + theta))
    >>> round(fucb.functionals.Mean().of_law(Power().law(1)), 3)
    0.667
    """

    support: tuple[float, float] = (0, 1)

    def validate(self) -> None:
        self._store(support=checks.interval("support", self.support))

    def unit_cdf(self, z: Array, theta: float) -> Array:
        """Return the cdf of F_theta at each entry of `z`, on the unit interval."""
        raise NotImplementedError

    def unit_draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Return an outcome for each entry of `theta`, which is by subject and arm.

        Rows must be independent. Within a row anything goes, since only one entry is ever seen.
        """
        raise NotImplementedError

    @property
    def atoms(self) -> Sequence[float]:
        """Every point of the unit interval at which some F_theta jumps."""
        return ()

    @property
    def unit_density_bounds(self) -> tuple[float | None, float | None]:
        """A floor and a ceiling on the density that hold for every theta, where there are any."""
        return None, None

    @property
    def is_line(self) -> bool:
        """Whether F_theta is (1 - theta) F_0 + theta F_1, and the class says so."""
        return False

    @cached_property
    def lipschitz(self) -> float:
        """The largest sup|F_s - F_t| / |s - t|, or infinity if that grows as s nears t.

        It is measured on a grid, with 1% added for its gaps.
        """
        thetas, places = _GRID[::16], np.union1d(_GRID, self.atoms)
        cdfs = np.array([self.unit_cdf(places, theta) for theta in thetas])
        slope = float(np.abs(np.gradient(cdfs, thetas, axis=0, edge_order=2)).max())
        if is_foreign(self):
            steepest = np.argsort(-np.abs(np.diff(cdfs, axis=0)).max(axis=1))[:_STEPS_FOLLOWED]
            ends = {0, len(thetas) - 2}
            closer = np.max(
                [self._slopes_within(places, *thetas[k : k + 2]) for k in {*steepest} | ends],
                axis=0,
            )
            if closer[-1] > 1.1 * max(closer[_HALVINGS // 2], slope):
                return math.inf
            slope = max(slope, float(closer.max()))
        return 1.01 * slope

    def _slopes_within(self, places: Array, low: float, high: float) -> list[float]:
        """Halve a stretch of thetas again and again, and return each steeper half's slope."""
        slopes = []
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            cdfs = [self.unit_cdf(places, theta) for theta in (low, middle, high)]
            lower, upper = np.abs(np.diff(cdfs, axis=0)).max(axis=1)
            low, high = (low, middle) if lower > upper else (middle, high)
            slopes.append(max(lower, upper) / (high - low))
        return slopes

    @property
    def width(self) -> float:
        return self.support[1] - self.support[0]

    @property
    def _knots(self) -> Array | None:
        """The edges of its laws' cells on the unit interval, if the usual ones do not serve."""
        return None

    def law(self, theta: float) -> Law:
        """Return F_theta on the support, for a functional's `of_law`."""
        knots = self._knots
        cells = CELLS if knots is None else len(knots) - 1
        return Law(lambda z: self.unit_cdf(z, theta), self.support, self.atoms, cells, knots)

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """Return an outcome on the support for each entry of `theta`."""
        unit = unit_result(self, "unit_draw", theta.shape, theta, rng)
        return unit if self.support == (0, 1) else self.support[0] + self.width * unit

    @cached_property
    def domain(self) -> dict[str, float | None]:
        """What holds for all these laws, under the names that functionals take."""
        floor, ceiling = self.unit_density_bounds
        unit_mean = min(self.law(theta).unit_mean() for theta in _GRID[::256])
        mean = self.support[0] + self.width * unit_mean
        return {
            "min_density": floor / self.width if floor else None,
            "max_density": ceiling / self.width if ceiling else None,
            "min_mean": mean if mean > 1e-6 * self.width else None,
        }


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _pick(theta: Array, coins: Array, starts: Array, ends: Array, out: Array) -> None:
    """Take each draw from F_1 with probability theta, and otherwise from F_0."""
    for arm in range(out.shape[0]):
        for subject in range(out.shape[1]):
            start, end = starts[subject], ends[subject]
            out[arm, subject] = end if coins[subject] < theta[arm, subject] else start


class Line(Family):
    """The base class for the paper's mixture line, F_theta = (1 - theta) F_0 + theta F_1.

    A bin's average law lies on the line, which gives the binwise engine its fast path.

    A subclass gives
    ----------------
    end_cdfs(self, z)
        The cdfs of F_0 and of F_1 at each entry of the array `z`, on the unit interval.
    draw_ends(self, size, rng)
        Two arrays of `size` draws, from F_0 and from F_1.
    atoms
        The points of [0, 1] at which some law jumps. It is required if there are any.
    unit_density_bounds
        Optional. A floor and a ceiling on the density, each of which may be None.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> class ToTheTop(fucb.families.Line):
    ...     def end_cdfs(self, z):
    ...         return z, z**3
    ...
    ...     def draw_ends(self, size, rng):
    ...         return rng.random(size), rng.random(size) ** (1 / 3)
    >>> round(fucb.functionals.Mean().of_law(ToTheTop().law(0.5)), 3)
    0.625
    """

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        """Return the cdfs of F_0 and of F_1 at each entry of `z`, on the unit interval."""
        raise NotImplementedError

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return draws from F_0 and from F_1. A subject's two draws may depend on each other."""
        raise NotImplementedError

    def unit_cdf(self, z: Array, theta: float) -> Array:
        start, end = self.end_cdfs(z)
        return (1 - theta) * start + theta * end

    def unit_draw(self, theta: Array, rng: np.random.Generator) -> Array:
        out = np.empty(theta.shape[::-1])
        drawn: Any = self.draw_ends(len(theta), rng)
        if is_foreign(self):
            drawn = unit_values(f"{self.name}.draw_ends", drawn, (2, len(theta)))
        ends = (np.ascontiguousarray(end, dtype=float) for end in drawn)
        _pick(by_arm(theta), uniforms(len(theta), rng), *ends, out)
        return out.T

    @cached_property
    def is_line(self) -> bool:
        """Whether F_theta really mixes F_0 and F_1, which a subclass may have changed."""
        start, end = self.unit_cdf(_GRID, 0.0), self.unit_cdf(_GRID, 1.0)
        return all(
            np.allclose(self.unit_cdf(_GRID, t), (1 - t) * start + t * end, rtol=0, atol=1e-12)
            for t in (0.01, 0.3, 0.5, 0.8, 0.99)
        )

    def law(self, theta: float) -> Law:
        if not self.is_line:
            return super().law(theta)
        start, end = _ends(self)
        return start.mixed_with(end, theta)

    @cached_property
    def lipschitz(self) -> float:
        """The distance sup|F_0 - F_1|. Both cdfs rise, which bounds it between grid points."""
        if not self.is_line:
            return super().lipschitz
        atoms = np.asarray(self.atoms, dtype=float)
        places = np.union1d(_GRID, np.append(atoms, np.nextafter(atoms, 0)))
        start, end = self.unit_cdf(places, 0.0), self.unit_cdf(places, 1.0)
        before_start, before_end = np.append(0, start[:-1]), np.append(0, end[:-1])
        return float(max((start - before_end).max(), (end - before_start).max()))


@lru_cache(maxsize=16)
def _ends(line: Line) -> tuple[Law, Law]:
    return Family.law(line, 0.0), Family.law(line, 1.0)
