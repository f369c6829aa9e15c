"""Serves plug-ins that fill in a template of addresses, as the first release's own classes did.

Such a class defines `bind_update`, `compile_value` or `bind_choose`. New code uses a `factory`.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import OPTIONS, factory, inline
from fucbcore.compiled.calls import Choose, Evaluate, Update
from fucbcore.compiled.memory import Record, address_of
from fucbcore.compiled.records import Arm, Bin, Run
from fucbcore.plugins import guards

SLOT: Any = None
UPDATE, VALUE = "float64(int64, int64, float64)", "float64(int64, int64, int64, int64)"


@functools.cache
def bind(template: Any, **slots: Any) -> Any:
    """Return a copy of `template` with its `SLOT` names filled in."""
    filled = {k: inline(v) if isinstance(v, FunctionType) else v for k, v in slots.items()}
    copy: Any = FunctionType(template.__code__, template.__globals__ | filled)
    copy.all_ours = False
    return copy


@functools.cache
def c_function(function: Any, signature: str) -> Any:
    return numba.cfunc(signature, error_model=OPTIONS["error_model"])(function)


def specialise(template: Any, signature: str, **slots: Any) -> Any:
    return c_function(bind(template, **slots), signature)


@factory
def _as_update(template: Callable[[int, int, float], float]) -> Update:
    def update(arm: Arm, outcome: float, p: Record) -> float:
        return template(address_of(p), address_of(arm), outcome)

    return update


@factory
def _as_evaluate(template: Callable[[int, int, int, int], float]) -> Evaluate:
    def evaluate(values: Array, weights: Array, p: Record) -> float:
        return template(address_of(p), address_of(values), address_of(weights), len(values))

    return evaluate


@factory
def _as_choose(template: Callable[[int, int], int]) -> Choose:
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        return template(address_of(run), address_of(bin_))

    return choose


def updater(self: Any) -> Update:
    template = self.bind_update(self.pack(*self.support))
    return guards.guarded(self, "bind_update", guards.FINITE, _as_update(template))


def evaluator(self: Any) -> Evaluate:
    template = self.compile_value(self.pack(*self.support))._pyfunc
    return guards.guarded(self, "compile_value", guards.FINITE, _as_evaluate(template))


def chooser(self: Any, constants: Any, arms: int = 0) -> Choose:
    return guards.guarded(self, "bind_choose", guards.ARM, _as_choose(self.bind_choose(constants)))
