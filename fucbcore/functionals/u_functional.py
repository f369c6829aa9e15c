"""U-functionals from a user's kernel."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from fucbcore import checks
from fucbcore.checks import InvalidValue
from fucbcore.compiled import outcomes
from fucbcore.compiled.cache import SLOT, bind, specialise
from fucbcore.compiled.memory import WORD, floats, record_at
from fucbcore.compiled.records import ARM, Constants
from fucbcore.functionals.base import VALUE, Functional
from fucbcore.laws import Law

pair = triple = SLOT


def _update_pairs(constants: int, address: int, y: float) -> float:
    arm = record_at(address, ARM)
    earlier, added = floats(arm.store + WORD), 0.0
    for i in range(int(arm.count) - 1):
        added += pair(earlier[i], y)
    arm.first += 2 * added + pair(y, y)
    outcomes.append(arm, y)
    return arm.first / arm.count**2


def _update_triples(constants: int, address: int, y: float) -> float:
    arm = record_at(address, ARM)
    earlier, added = floats(arm.store + WORD), 0.0
    for i in range(int(arm.count) - 1):
        added += triple(earlier[i], y, y) + triple(earlier[i], earlier[i], y)
        for j in range(i):
            added += 2 * triple(earlier[i], earlier[j], y)
    arm.first += 3 * added + triple(y, y, y)
    outcomes.append(arm, y)
    return arm.first / arm.count**3


def _value_pairs(constants: int, values: int, weights: int, size: int) -> float:
    y, w, total, result = floats(values), floats(weights), 0.0, 0.0
    for i in range(size):
        row = w[i] * pair(y[i], y[i])
        for j in range(i):
            row += 2 * w[j] * pair(y[i], y[j])
        result += w[i] * row
        total += w[i]
    return result / total**2


def _value_triples(constants: int, values: int, weights: int, size: int) -> float:
    y, w, total, result = floats(values), floats(weights), 0.0, 0.0
    for i in range(size):
        layer = w[i] ** 2 * triple(y[i], y[i], y[i])
        for j in range(i):
            row = 3 * (w[i] * triple(y[i], y[i], y[j]) + w[j] * triple(y[i], y[j], y[j]))
            for k in range(j):
                row += 6 * w[k] * triple(y[i], y[j], y[k])
            layer += w[j] * row
        result += w[i] * layer
        total += w[i]
    return result / total**3


def _larger(x: float, y: float) -> float:
    return max(x, y)


def _largest(x: float, y: float, z: float) -> float:
    return max(x, y, z)


def _smaller(x: float, y: float) -> float:
    return min(x, y)


def _smallest(x: float, y: float, z: float) -> float:
    return min(x, y, z)


_NAMED: dict[str, Any] = {
    "max_of_two": _larger,
    "max_of_three": _largest,
    "min_of_two": _smaller,
    "min_of_three": _smallest,
}


class UFunctional(Functional):
    """E h(Y1, ..., Yk) for a symmetric kernel h of k = 2 or 3 numbers that numba can compile.

    The plug-in averages over all m^k tuples, and each update costs O(m^(k-1)). `variation` is the
    largest total variation of h in one argument, which gives C = k * variation.
    """

    kernel: str | Callable[..., float] = "max_of_two"
    variation: float | None = None

    needs_order = False

    def validate(self) -> None:
        if self.variation is not None:
            checks.number("variation", self.variation, above=0)
        if not isinstance(self.kernel, FunctionType):
            checks.one_of("kernel", self.kernel, list(_NAMED))
        elif self.degree not in (2, 3):
            raise InvalidValue("kernel", self.kernel, "a function of two or three numbers")
        for point in np.random.default_rng(0).uniform(*self.support, size=(16, self.degree)):
            orders = point, np.roll(point, 1), point[::-1]
            values = [self._function(*order) for order in orders]
            if not np.allclose(values, values[0], rtol=1e-9, atol=0):
                raise InvalidValue("kernel", self.kernel, "finite and symmetric in its arguments")

    @property
    def _function(self) -> Any:
        return _NAMED[self.kernel] if isinstance(self.kernel, str) else self.kernel

    @property
    def degree(self) -> int:
        return self._function.__code__.co_argcount

    @property
    def monotone(self) -> bool:
        return isinstance(self.kernel, str)

    def proven_lipschitz(self) -> float:
        if self.variation is None and not isinstance(self.kernel, str):
            raise self.no_constant("it needs the kernel's total `variation`")
        return self.degree * (self.variation or self.width)

    def update_seconds(self, size: float) -> float:
        return 2e-8 + 1e-9 * size ** (self.degree - 1)

    def value_seconds(self, size: float) -> float:
        return 5e-10 * size**self.degree

    def bind_update(self, constants: Constants) -> Any:
        if self.degree == 2:
            return bind(_update_pairs, pair=self._function)
        return bind(_update_triples, triple=self._function)

    def compile_value(self, constants: Constants) -> Any:
        if self.degree == 2:
            return specialise(_value_pairs, VALUE, pair=self._function)
        return specialise(_value_triples, VALUE, triple=self._function)

    def score_of_law(self, law: Law) -> float:
        # The cost is the k-th power of the cell count, so use few cells and cancel the leading
        # error, which is proportional to their squared width (Richardson).
        cells = 2048 if self.degree == 2 else 256
        fine, coarse = (self.score(*law.coarsened(size).points()) for size in (cells, cells // 2))
        return (4 * fine - coarse) / 3
