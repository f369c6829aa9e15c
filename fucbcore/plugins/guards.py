"""What stands between an engine and a user's formula, so that no mistake in one goes unseen.

Whatever the formula raises, fails to compile with or wrongly returns becomes a `CodeError` that
names its class. Our own classes' formulas are used bare.
"""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, NamedTuple

from numba.extending import is_jitted

from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError
from fucbcore.compiled.cache import inline, makes_arrays
from fucbcore.compiled.formula_calls import compiled_call, python_call
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Bin, Run
from fucbcore.plugins.fingerprints import fingerprint
from fucbcore.plugins.formula_copies import checked_copy
from fucbcore.plugins.user_code import is_foreign

_UNCOMPILED = contextvars.ContextVar("uncompiled", default=False)


@contextlib.contextmanager
def uncompiled() -> Iterator[None]:
    """Run the user's formulas as plain Python within this, so that a debugger can stop in them."""
    token = _UNCOMPILED.set(True)
    try:
        yield
    finally:
        _UNCOMPILED.reset(token)


def is_uncompiled() -> bool:
    return _UNCOMPILED.get()


class _NoArm(CodeError):
    def __str__(self) -> str:
        label, arm, arms = self.args
        return f"{label} returned {arm:g}, and must return an arm from 0 to {arms - 1}."


class Returns(NamedTuple):
    """How many numbers a kind of formula gives, and what wraps a call of it in checks."""

    size: int
    guard: Callable[[Any, str], Any]


def _not_nan(call: Any, label: str) -> Any:
    complaint = f"{label} returned NaN."

    def guard(*arguments: Any) -> float:
        value = call(arguments)
        if math.isnan(value):
            raise CodeError(complaint)
        return value

    return guard


def _pair(call: Any, label: str) -> Any:
    complaint = f"{label} returned NaN."

    def guard(*arguments: Any) -> tuple[float, float]:
        first, second = call(arguments)
        if math.isnan(first) or math.isnan(second):
            raise CodeError(complaint)
        return first, second

    return guard


def _finite(call: Any, label: str) -> Any:
    complaint = (
        f"{label} returned NaN or infinity. It must be finite on every sample, also of one outcome "
        "or of equal ones, whose variance is 0 or rounds to just below."
    )

    def guard(*arguments: Any) -> float:
        value = call(arguments)
        if not math.isfinite(value):
            raise CodeError(complaint)
        return value

    return guard


def _finite_of_copies(call: Any, label: str) -> Any:
    finite = inline(_finite(call, label))

    @makes_arrays
    def guard(values: Array, weights: Array, size: int, total: float, p: Record) -> float:
        return finite(values.copy(), weights.copy(), size, total, p)

    return guard


def _arm(call: Any, label: str) -> Any:
    @makes_arrays  # as an exception with numbers in it needs
    def guard(run: Run, bin_: Bin, p: Record) -> int:
        arm = call((run, bin_, p))
        if not (0 <= arm < run.arms and arm == int(arm)):
            raise _NoArm(label, arm, run.arms)
        return int(arm)

    return guard


NUMBER, PAIR, FINITE = Returns(1, _not_nan), Returns(2, _pair), Returns(1, _finite)
FINITE_OF_ARRAYS, ARM = Returns(1, _finite_of_copies), Returns(1, _arm)


def _new_guard(formula: Any, label: str, returns: Returns, is_debugged: bool) -> Any:
    if not is_foreign(formula):
        call = compiled_call(inline(formula), label, returns.size)
    elif is_debugged:
        call = python_call(checked_copy(formula, label, compiled=False), label, returns.size)
    else:
        call = compiled_call(checked_copy(formula, label, compiled=True), label, returns.size)
    guard = returns.guard(call, label)
    guard.all_ours = False
    return guard


_GUARDS: dict[Any, Any] = {}


@functools.lru_cache(maxsize=1024)
def _guard(owner: Component, name: str, formula: Any, returns: Returns, is_debugged: bool) -> Any:
    """Return a user's formula with its checks around it, compiled once for each content."""
    label = f"{owner.name}.{name}"
    if not (isinstance(formula, FunctionType) or is_jitted(formula)):
        raise CodeError(f"{label} must be a function under @staticmethod, with no `self`.")
    if not is_foreign(formula) and "NotImplementedError" in formula.__code__.co_names:
        raise CodeError(f"{owner.name} must define `{name}`.")
    if not is_foreign(owner):
        label += f" ({formula.__name__})"
    # Each task brings a worker a new copy of the class, which need not be compiled again.
    content = fingerprint(formula).digest if is_foreign(formula) else formula
    key = content or owner, label, returns, is_debugged and formula
    if key not in _GUARDS:
        _GUARDS[key] = _new_guard(formula, label, returns, is_debugged)
    return _GUARDS[key]


def guarded(owner: Component, name: str, returns: Returns, formula: Any = None) -> Any:
    """Return the owner's formula of this name, or `formula` in its place, ready for a `factory`."""
    formula = formula or getattr(owner, name)
    if not is_foreign(owner) and not is_foreign(formula):
        return formula
    return _guard(owner, name, formula, returns, is_uncompiled())
