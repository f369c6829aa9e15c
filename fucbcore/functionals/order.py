"""Functionals of ranks and partial sums, updated in O(log m)."""

from typing import Any

from fucbcore.compiled import tree
from fucbcore.compiled.cache import SLOT, bind, specialise
from fucbcore.compiled.memory import WORD, Record, floats, free, record_at, resized
from fucbcore.compiled.queries import Points
from fucbcore.compiled.records import ARM, Constants
from fucbcore.functionals.base import VALUE, Functional

_FITS_IN_CACHE = 2**20

LAYOUT = transform = formula = SLOT


def _update(constants: int, address: int, outcome: float) -> float:
    p, arm = record_at(constants, LAYOUT), record_at(address, ARM)
    value = transform(outcome, p)
    count, total = tree.insert(arm, value)
    # `second` is the sum of |y - y'| over pairs, and `first` the sum of the values.
    arm.second += value * (2 * count - (arm.count - 1)) + (arm.first - 2 * total)
    arm.first += value
    return p.sign * formula(arm, p)


def _value(constants: int, values: int, weights: int, size: int) -> float:
    p, moved = record_at(constants, LAYOUT), resized(0, size * WORD)
    total = moment = 0.0
    for index in range(size):
        floats(moved)[index] = value = transform(floats(values)[index], p)
        total += floats(weights)[index]
        moment += floats(weights)[index] * value
    result = formula(Points(floats(moved), floats(weights), size, total, moment), p)
    free(moved)
    return p.sign * result


def _look_ahead(constants: int, address: int, values: int, size: int, room: int) -> None:
    p, arm = record_at(constants, LAYOUT), record_at(address, ARM)
    if arm.used * WORD > _FITS_IN_CACHE:
        for index in range(size):
            floats(room)[index] = transform(floats(values)[index], p)
        tree.warm(arm, room, size, room + size * WORD)


class OrderFunctional(Functional):
    """T = formula(law of transform(Y)), written with `fucbcore.compiled.queries`."""

    @staticmethod
    def transform(y: float, p: Record) -> float:
        """A non-decreasing map, applied to every outcome first."""
        return y - p.low

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        raise NotImplementedError

    def update_seconds(self, size: float) -> float:
        return 1e-7

    def _formulas(self, constants: Constants) -> dict[str, Any]:
        return {"LAYOUT": constants.layout, "transform": self.transform, "formula": self.formula}

    def bind_update(self, constants: Constants) -> Any:
        return bind(_update, **self._formulas(constants))

    def compile_value(self, constants: Constants) -> Any:
        return specialise(_value, VALUE, **self._formulas(constants))

    def bind_look_ahead(self, constants: Constants) -> Any:
        return bind(_look_ahead, LAYOUT=constants.layout, transform=self.transform)
