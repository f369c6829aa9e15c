"""What stands between an engine and a user's formula, so that no mistake in one goes unseen.

Whatever the formula raises, fails to compile with or wrongly returns becomes a `CodeError` that
names its class. Our own classes' formulas are used bare.
"""

import contextlib
import contextvars
import functools
import math
import re
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils, imputils
from numba.extending import is_jitted

from fucbcore.checks import CodeError, Component
from fucbcore.compiled import python_calls
from fucbcore.compiled.cache import inline, makes_arrays
from fucbcore.compiled.copies import checked_copy
from fucbcore.compiled.memory import Record, intrinsic
from fucbcore.compiled.records import Bin, Run
from fucbcore.fingerprints import fingerprint
from fucbcore.laws import Array
from fucbcore.user_code import is_foreign, raised

_UNCOMPILED = contextvars.ContextVar("uncompiled", default=False)
_TO_DEBUG = "debug=true runs it uncompiled."


@contextlib.contextmanager
def uncompiled() -> Iterator[None]:
    """Within this, the user's formulas run as plain Python, where a debugger can stop in them."""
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

    @property
    def kind(self) -> Any:
        return types.float64 if self.size == 1 else types.UniTuple(types.float64, self.size)

    def missed(self, label: str, found: object) -> str:
        wanted = "a number" if self.size == 1 else "two numbers"
        return f"{label} returned {found}, and must always return {wanted}."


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


def _not_compiled(label: str, error: Exception) -> CodeError:
    if isinstance(error, KeyError):
        return CodeError(
            f"{label} reads the field {error}, which does not exist. `p` has only what the class's "
            "`constants` method returns."
        )
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = (line.strip(" >") for line in text.splitlines() if not line.startswith("Failed in"))
    reason = re.split(r" (?:There are|During:|File \")", " ".join(filter(None, lines)))[0]
    place = re.search(r'File ".*", (line \d+):', text)
    return CodeError(
        f"{label} cannot be compiled by numba{f' at {place[1]}' if place else ''}: "
        f"{reason[:300].rstrip('.:')}. {_TO_DEBUG}"
    )


def _compiled_call(formula: Any, label: str, returns: Returns) -> Any:
    def blame(error: BaseException) -> None:
        if isinstance(error, CodeError) or not isinstance(error, Exception):
            raise error
        raise raised(label, error) from None

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        kinds, result = tuple(map(types.unliteral, arguments)), types.Optional(returns.kind)
        try:
            formula.compile(kinds)
        except Exception as error:  # numba raises many kinds
            raise _not_compiled(label, error) from None
        compiled = formula.overloads[kinds]
        found = compiled.signature.return_type
        if typing.can_convert(found, result) is None:
            raise CodeError(returns.missed(label, found))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([compiled.library])
            status, value = context.call_internal_no_propagate(
                builder,
                compiled.fndesc,
                compiled.signature,
                cgutils.unpack_tuple(builder, values[0]),
            )
            with cgutils.if_unlikely(builder, status.is_error):
                python_calls.emit_handler(context, builder, status, blame)
            value = imputils.fix_returning_optional(
                context, builder, compiled.signature, status, value
            )
            value = context.make_helper(
                builder, result, context.cast(builder, value, found, result)
            )
            with cgutils.if_unlikely(builder, cgutils.is_false(builder, value.valid)):
                complaint = returns.missed(label, "nothing")
                context.call_conv.return_user_exc(builder, CodeError, (complaint,))
            return value.data

        return returns.kind(arguments), generate

    return call


def _python_call(formula: Any, label: str, returns: Returns) -> Any:
    def numbers(*arguments: Any) -> Any:
        value = formula(*arguments)
        size = len(value) if isinstance(value, tuple | list | np.ndarray) else 1
        if value is None or size != returns.size:
            raise CodeError(returns.missed(label, "nothing" if value is None else repr(value)))
        return value

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = python_calls.emit_callback(
                context, builder, numbers, arguments, values[0], returns.size
            )
            return found[0] if returns.size == 1 else cgutils.pack_array(builder, found)

        return returns.kind(arguments), generate

    return call


def _new_guard(formula: Any, label: str, returns: Returns, is_debugged: bool) -> Any:
    if not is_foreign(formula):
        call = _compiled_call(inline(formula), label, returns)
    elif is_debugged:
        call = _python_call(checked_copy(formula, label, compiled=False), label, returns)
    else:
        call = _compiled_call(checked_copy(formula, label, compiled=True), label, returns)
    guard = returns.guard(call, label)
    guard.all_ours = False
    return guard


_GUARDS: dict[Any, Any] = {}


@functools.lru_cache(maxsize=1024)
def _guard(owner: Component, name: str, formula: Any, returns: Returns, is_debugged: bool) -> Any:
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
    """The owner's formula of this name, or `formula` in its place, ready for a `factory`."""
    formula = formula or getattr(owner, name)
    if not is_foreign(owner) and not is_foreign(formula):
        return formula
    return _guard(owner, name, formula, returns, is_uncompiled())
