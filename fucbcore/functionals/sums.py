"""Functionals of two averages, updated in O(1)."""

from typing import Any, ClassVar

from fucbcore.compiled.cache import SLOT, bind, specialise
from fucbcore.compiled.memory import Record, floats, record_at
from fucbcore.compiled.records import ARM, Constants
from fucbcore.functionals.base import VALUE, Functional

LAYOUT = terms = finish = SLOT


def _update(constants: int, address: int, outcome: float) -> float:
    p, arm = record_at(constants, LAYOUT), record_at(address, ARM)
    first, second = terms(outcome, p)
    arm.first += first
    arm.second += second
    return p.sign * finish(arm.first / arm.count, arm.second / arm.count, p)


def _value(constants: int, values: int, weights: int, size: int) -> float:
    p = record_at(constants, LAYOUT)
    firsts = seconds = total = 0.0
    for index in range(size):
        first, second = terms(floats(values)[index], p)
        weight = floats(weights)[index]
        firsts += weight * first
        seconds += weight * second
        total += weight
    return p.sign * finish(firsts / total, seconds / total, p)


class SumFunctional(Functional):
    """T = finish(E f(Y), E g(Y)), where `terms` gives f(y) and g(y). numba compiles both."""

    needs_order: ClassVar[bool] = False

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        raise NotImplementedError

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return first

    def update_seconds(self, size: float) -> float:
        return 5e-9

    def formulas(self, constants: Constants) -> dict[str, Any]:
        return {"LAYOUT": constants.layout, "terms": self.terms, "finish": self.finish}

    def bind_update(self, constants: Constants) -> Any:
        return bind(_update, **self.formulas(constants))

    def compile_value(self, constants: Constants) -> Any:
        return specialise(_value, VALUE, **self.formulas(constants))
