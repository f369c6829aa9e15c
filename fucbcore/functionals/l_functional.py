"""L-functionals from a user's weight on the quantiles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import InvalidValue
from fucbcore.compiled.memory import Record
from fucbcore.compiled.structs import constant_array
from fucbcore.functionals.domains import DensityFloor

_TERMS = 8
_ROW = _TERMS + 3  # a piece's start and end, then the coefficients of K in its own coordinate
_MOST_PIECES = 4000
_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
_CHECKS = np.linspace(1e-13, 1 - 1e-13, 33)


class LFunctional(DensityFloor):
    """A weighted average of quantiles: the integral of Q(u) J(u) over [0, 1].

    Each update takes time in proportion to the sample.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_density
        A floor on the outcomes' density, from which C follows. A sweep takes the family's.
    weight
        J: a bounded function of u, or a polynomial's coefficients from the constant up.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.LFunctional(weight=lambda u: 2 - 2 * u)([1, 2, 3, 6]), 4)
    2.0
    """

    weight: Callable[[float], float] | Sequence[float] = (3, -6, 3)

    def validate(self) -> None:
        if not callable(self.weight):
            if not isinstance(checks.plain(self.weight), list | tuple) or not len(self.weight):
                raise InvalidValue("weight", self.weight, "a function or a list of coefficients")
            self._store(weight=checks.numbers("weight", self.weight))
        if not np.any(self._pieces[1]):
            raise InvalidValue("weight", self.weight, "non-zero somewhere on [0, 1]")

    def _weigh(self, shares: Array) -> Array:
        if not callable(self.weight):
            return np.asarray(polynomial.polyval(shares, self.weight), dtype=float)
        weights = np.array([self.weight(float(share)) for share in shares], dtype=float)
        if not np.isfinite(weights).all():
            raise InvalidValue("weight", self.weight, "finite on [0, 1]")
        return weights

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """K, the integral of J, as polynomial pieces good to rounding; and J's values on them.

        Halving narrows a jump of J down to a piece too short to matter.
        """
        rows: list[list[float]] = []
        seen, integral, open_pieces = [], 0.0, [(k / 16, (k + 1) / 16) for k in range(15, -1, -1)]
        while open_pieces:
            start, end = open_pieces.pop()
            fit = polynomial.polyfit(
                _NODES, self._weigh(start + (end - start) * _NODES), _TERMS - 1
            )
            weights = self._weigh(start + (end - start) * _CHECKS)
            error = np.abs(polynomial.polyval(_CHECKS, fit) - weights).max()
            if error * (end - start) > 1e-13 * np.abs(weights).max():
                open_pieces += [((start + end) / 2, end), (start, (start + end) / 2)]
            else:
                coefficients = polynomial.polyint(fit * (end - start), k=integral)
                rows.append(
                    [start, end, *np.pad(coefficients, (0, _TERMS + 1 - coefficients.size))]
                )
                seen.append(weights)
                integral = coefficients.sum()
            if len(rows) > _MOST_PIECES:
                raise InvalidValue("weight", self.weight, "bounded, and smooth but for a few jumps")
        return np.array(rows), np.array(seen)

    @staticmethod
    def weighted(values: Array, weights: Array, size: int, total: float, p: Record) -> float:
        table, row = constant_array(p.pieces), 0
        below = previous = result = 0.0
        for index in range(size):
            below += weights[index]
            share = min(below / total, 1.0)
            while share > table[row + 1]:
                row += _ROW
            place, integral = (share - table[row]) / (table[row + 1] - table[row]), 0.0
            for term in range(_ROW - 1, 1, -1):
                integral = integral * place + table[row + term]
            result += (values[index] - p.low) * (integral - previous)
            previous = integral
        return result

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"pieces": self._pieces[0]}

    def offset(self, low: float) -> float:
        return low * float(self._pieces[0][-1, 2:].sum())

    @property
    def monotone(self) -> bool:
        return bool(self._pieces[1].min() >= -1e-12)

    def update_seconds(self, size: float) -> float:
        return 5e-8 + 8e-9 * size

    @cached_property
    def _peak(self) -> float:
        """sup |J|: the fitted pieces show where it is, and J itself gives the value."""
        peak = float(np.abs(self._pieces[1]).max())
        for start, end, *coefficients in self._pieces[0]:
            turns = polynomial.polyroots(polynomial.polyder(coefficients, 2)).real
            places = start + (end - start) * np.append(turns.clip(0, 1), [0, 1])
            peak = max(peak, float(np.abs(self._weigh(places)).max()))
        return peak

    def proven_lipschitz(self) -> float:
        pieces = self._pieces[0]
        # The integral of |J| is K(1) for J >= 0, and at most the peak in any case.
        mass = float(pieces[-1, 2:].sum()) if self.monotone else self._peak
        return min(self.width * self._peak, mass * self.inverse_floor)
