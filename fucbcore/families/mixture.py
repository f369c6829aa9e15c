"""The mixture line between any two bounded laws of `scipy.stats`."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import InvalidValue
from fucbcore.base.laws import Law
from fucbcore.families.base import Line
from fucbcore.families.discretising import Points
from fucbcore.families.scipy_laws import VETTED_DRAWS, ScipyLaw

_MOST_ATOMS = 10_000
_FEWEST_CELLS = 512  # for the middle half of a law, with which its values are good to 1e-6


def _bounded_law(key: str, given: Any) -> Any:
    """Return scipy's object for a law that is given as such, or as a name and its arguments."""
    from scipy import stats  # slow to import, and needed nowhere else

    law, shown = given, given
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        if isinstance(given, list | tuple):
            name, *arguments = given
            named = arguments.pop() if arguments and isinstance(arguments[-1], Mapping) else {}
            law = getattr(stats, name)(*arguments, **named)
        elif ScipyLaw.takes(given):
            shown = ScipyLaw(given).name
        if ScipyLaw.takes(law):
            low, high = map(float, ScipyLaw(law).ends())
            if high - low < (_MOST_ATOMS if ScipyLaw(law).is_on_lattice else np.inf):
                return law
    raise InvalidValue(
        key,
        shown,
        "a bounded scipy.stats law and its arguments, such as [beta, 2, 5] or "
        f"[uniform, {{loc: 1, scale: 3}}], with at most {_MOST_ATOMS:,} atoms",
    )


class _End:
    """One end of the line, on the unit scale of the family's support."""

    def __init__(self, law: ScipyLaw, support: tuple[float, float]) -> None:
        self.law, self._low, self._width = law, support[0], support[1] - support[0]
        points = law.points(support)
        self.points: Points | None = points and (self._to_unit(points[0]), points[1])
        self._latest: tuple[Array, Array] = np.empty(0), np.empty(0)

    def _to_unit(self, outcomes: Array) -> Array:
        return ((outcomes - self._low) / self._width).clip(0, 1)

    def cdf(self, z: Array) -> Array:
        # Atoms are compared on the unit scale, so that rounding cannot move one.
        if self.points:
            steps = np.concatenate([[0], self.points[1][:-1].cumsum().clip(0, 1), [1]])
            return steps[np.searchsorted(self.points[0], z, side="right")]
        # Each theta asks for the same places again, and some of scipy's cdfs are slow.
        places, values = self._latest
        if not np.array_equal(z, places):
            values = self.law.cdf(self._low + self._width * z)
            self._latest = np.array(z), values
        return values.copy()

    def density(self, z: Array) -> Array:
        return self._width * self.law.pdf(self._low + self._width * z)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self._to_unit(self.law.draw(size, rng))

    def needs_own_cells(self) -> bool:
        """Return whether the usual cells are too wide for a law in a sliver of the support."""
        if self.points:
            return False
        places, masses = Law(self.cdf, (0, 1)).points()
        lower, upper = places[np.searchsorted(masses.cumsum(), [0.25, 0.75])]
        return bool(np.count_nonzero((lower <= places) & (places <= upper)) < _FEWEST_CELLS)

    def own_edges(self) -> Array:
        return self.law.continuous((self._low, self._low + self._width)).edges


class Mixture(Line):
    """The mixture line between any two bounded laws of `scipy.stats`.

    The support is the smallest interval that holds both.

    Parameters
    ----------
    start
        The law at theta = 0: one of scipy's objects, or a list of its name and arguments.
    end
        The law at theta = 1, in the same form.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.families.Mixture(start=["uniform", 1, 2], end=["binom", 5, 0.5]).support
    (0.0, 5.0)
    """

    start: Any = ("beta", 2, 5)
    end: Any = ("beta", 5, 2)
    support: tuple[float, float] = field(default=(0, 1), init=False)

    def validate(self) -> None:
        self._store(start=_bounded_law("start", self.start), end=_bounded_law("end", self.end))
        laws = {"start": ScipyLaw(self.start), "end": ScipyLaw(self.end)}
        ends = [float(end) for law in laws.values() for end in law.ends()]
        if min(ends) == max(ends):
            raise InvalidValue("end", ends[0], "a law other than the single point that `start` is")
        self._store(support=(min(ends), max(ends)))
        for key, law in laws.items():
            law.require_quick()
            law.require_unwrapped(self, f"for `{key}`")
            drawn = law.draw(VETTED_DRAWS, np.random.default_rng(0))
            law.require_true_draws(self, f"for `{key}`", drawn, self.support)

    @cached_property
    def _ends(self) -> tuple[_End, _End]:
        return _End(ScipyLaw(self.start), self.support), _End(ScipyLaw(self.end), self.support)

    @property
    def atoms(self) -> Sequence[float]:
        return sorted({atom for end in self._ends if end.points for atom in end.points[0]})

    @cached_property
    def _knots(self) -> Array | None:
        if not any(end.needs_own_cells() for end in self._ends):
            return None
        edges = [end.own_edges() for end in self._ends if not end.points]
        return np.unique(np.concatenate(edges))

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        start, end = self._ends
        return start.cdf(z), end.cdf(z)

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        start, end = self._ends
        return start.draw(size, rng), end.draw(size, rng)

    @property
    def unit_density_bounds(self) -> tuple[float | None, float | None]:
        if self.atoms:
            return None, None
        places = np.linspace(0, 1, 2**14 + 1)
        if self._knots is not None:
            places = np.union1d(places, self._knots)
        densities = np.array([end.density(places) for end in self._ends])
        floor, ceiling = float(densities.min()), float(densities.max())
        return (floor if floor > 1e-6 else None), (ceiling if np.isfinite(ceiling) else None)
