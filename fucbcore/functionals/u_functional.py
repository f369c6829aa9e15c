"""U-functionals from a user's kernel."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidValue
from fucbcore.base.laws import Law
from fucbcore.compiled import outcomes
from fucbcore.compiled.cache import factory
from fucbcore.compiled.calls import Evaluate, Update
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm
from fucbcore.functionals.base import Functional
from fucbcore.plugins.guards import FINITE, guarded

Kernel = Callable[..., float]


@factory
def _pair_updater(pair: Kernel) -> Update:
    def update(arm: Arm, y: float, p: Record) -> float:
        outcomes.append(arm, y)
        earlier, added = outcomes.of(arm), 0.0
        for i in range(len(earlier) - 1):
            added += pair(earlier[i], y)
        arm.sum_of_f += 2 * added + pair(y, y)
        return p.sign * arm.sum_of_f / arm.count**2

    return update


@factory
def _triple_updater(triple: Kernel) -> Update:
    def update(arm: Arm, y: float, p: Record) -> float:
        outcomes.append(arm, y)
        earlier, added = outcomes.of(arm), 0.0
        for i in range(len(earlier) - 1):
            added += triple(earlier[i], y, y) + triple(earlier[i], earlier[i], y)
            for j in range(i):
                added += 2 * triple(earlier[i], earlier[j], y)
        arm.sum_of_f += 3 * added + triple(y, y, y)
        return p.sign * arm.sum_of_f / arm.count**3

    return update


@factory
def _pair_evaluator(pair: Kernel) -> Evaluate:
    def evaluate(y: Array, w: Array, p: Record) -> float:
        result = 0.0
        for i in range(len(y)):
            row = w[i] * pair(y[i], y[i])
            for j in range(i):
                row += 2 * w[j] * pair(y[i], y[j])
            result += w[i] * row
        return p.sign * result / w.sum() ** 2

    return evaluate


@factory
def _triple_evaluator(triple: Kernel) -> Evaluate:
    def evaluate(y: Array, w: Array, p: Record) -> float:
        result = 0.0
        for i in range(len(y)):
            layer = w[i] ** 2 * triple(y[i], y[i], y[i])
            for j in range(i):
                row = 3 * (w[i] * triple(y[i], y[i], y[j]) + w[j] * triple(y[i], y[j], y[j]))
                for k in range(j):
                    row += 6 * w[k] * triple(y[i], y[j], y[k])
                layer += w[j] * row
            result += w[i] * layer
        return p.sign * result / w.sum() ** 3

    return evaluate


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
    """The mean of a symmetric kernel over k independent outcomes, E h(Y1, ..., Yk).

    The plug-in value averages over all m^k tuples, and each update costs O(m^(k-1)).

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    kernel
        A function of 2 or 3 numbers that numba can compile, or one of "max_of_two", "max_of_three",
        "min_of_two" and "min_of_three".
    variation
        The largest total variation of your kernel in one argument. It gives C = k * variation.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.UFunctional(kernel="max_of_two")([1, 2, 3, 6]), 4)
    4.0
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
    def _guarded(self) -> Kernel:
        return guarded(self, "kernel", FINITE, self._function)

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

    def updater(self) -> Update:
        return (_pair_updater if self.degree == 2 else _triple_updater)(self._guarded)

    def evaluator(self) -> Evaluate:
        return (_pair_evaluator if self.degree == 2 else _triple_evaluator)(self._guarded)

    def score_of_law(self, law: Law) -> float:
        # The cost is the k-th power of the cell count, so use few cells and cancel the leading
        # error, which is proportional to their squared width (Richardson).
        cells = 2048 if self.degree == 2 else 256
        fine, coarse = (self.score(*law.coarsened(size).points()) for size in (cells, cells // 2))
        return (4 * fine - coarse) / 3
