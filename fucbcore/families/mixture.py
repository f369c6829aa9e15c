"""The mixture line between any two bounded laws of `scipy.stats`."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any

import numpy as np

from fucbcore.checks import InvalidValue
from fucbcore.families.base import Line
from fucbcore.laws import Array

_MOST_ATOMS = 10_000


def _frozen(key: str, law: Any) -> Any:
    from scipy import stats  # slow to import, and needed nowhere else

    try:
        frozen = law
        if isinstance(law, list | tuple):
            name, *arguments = law
            named = arguments.pop() if arguments and isinstance(arguments[-1], Mapping) else {}
            frozen = getattr(stats, name)(*arguments, **named)
        low, high = frozen.support()
        if np.isfinite([low, high]).all() and (hasattr(frozen, "pdf") or high - low < _MOST_ATOMS):
            return frozen
    except (AttributeError, TypeError, ValueError):
        pass
    raise InvalidValue(
        key,
        law,
        "a bounded scipy.stats law and its arguments, such as [beta, 2, 5] or "
        f"[uniform, {{loc: 1, scale: 3}}], with at most {_MOST_ATOMS:,} atoms",
    )


class Mixture(Line):
    """From the law `start` to the law `end`: each a frozen law, or its name and arguments.

    The support is the smallest interval that holds both.
    """

    start: Any = ("beta", 2, 5)
    end: Any = ("beta", 5, 2)
    support: tuple[float, float] = field(default=(0, 1), init=False)

    def validate(self) -> None:
        self._store(start=_frozen("start", self.start), end=_frozen("end", self.end))
        ends = [float(end) for law in (self.start, self.end) for end in law.support()]
        if min(ends) == max(ends):
            raise InvalidValue("end", ends[0], "a law other than the single point that `start` is")
        self._store(support=(min(ends), max(ends)))

    def _to_unit(self, outcomes: Array) -> Array:
        return (outcomes - self.support[0]) / self.width

    @staticmethod
    def _values(law: Any) -> Array:
        low, high = law.support()
        return np.empty(0) if hasattr(law, "pdf") else np.arange(low, high + 0.5)

    @property
    def atoms(self) -> Sequence[float]:
        return list(self._to_unit(np.union1d(self._values(self.start), self._values(self.end))))

    def _cdf(self, law: Any, z: Array) -> Array:
        values = self._values(law)
        if not values.size:
            return law.cdf(self.support[0] + self.width * z)
        # Compare on the unit scale, where the atoms were placed, so that rounding cannot move one.
        steps = np.append(0, law.cdf(values))
        return steps[np.searchsorted(self._to_unit(values), z, side="right")]

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        return self._cdf(self.start, z), self._cdf(self.end, z)

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        start, end = (law.rvs(size=size, random_state=rng) for law in (self.start, self.end))
        return self._to_unit(start), self._to_unit(end)

    @property
    def unit_density_bounds(self) -> tuple[float | None, float | None]:
        if self.atoms:
            return None, None
        outcomes = np.linspace(*self.support, 2**14 + 1)
        densities = self.width * np.array([self.start.pdf(outcomes), self.end.pdf(outcomes)])
        floor, ceiling = float(densities.min()), float(densities.max())
        return (floor if floor > 1e-6 else None), (ceiling if np.isfinite(ceiling) else None)
