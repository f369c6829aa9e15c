"""Calling a user's formula of `size` results from compiled code, compiled or as plain Python.

A failure to compile, an exception or a missing result becomes a `CodeError` that has its `label`.
"""

import re
from typing import Any

import numpy as np
from numba import types

from fucbcore.base.errors import CodeError, raised
from fucbcore.compiled import python_calls
from fucbcore.compiled.memory import intrinsic
from fucbcore.compiled.numba_internals import cgutils, compiled_for, imputils


def _kind(size: int) -> Any:
    return types.float64 if size == 1 else types.UniTuple(types.float64, size)


def _missed(label: str, size: int, found: object) -> str:
    wanted = "a number" if size == 1 else "two numbers"
    return f"{label} returned {found}, and must always return {wanted}."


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
        f"{reason[:300].rstrip('.:')}. debug=true runs it uncompiled."
    )


def compiled_call(formula: Any, label: str, size: int) -> Any:
    def blame(error: BaseException) -> None:
        if isinstance(error, CodeError) or not isinstance(error, Exception):
            raise error
        raise raised(label, error) from None

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        kinds, result = tuple(map(types.unliteral, arguments)), types.Optional(_kind(size))
        try:
            compiled = compiled_for(formula, kinds)
        except Exception as error:  # numba raises many kinds
            raise _not_compiled(label, error) from None
        found = compiled.signature.return_type
        if typing.can_convert(found, result) is None:
            raise CodeError(_missed(label, size, found))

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
                complaint = _missed(label, size, "nothing")
                context.call_conv.return_user_exc(builder, CodeError, (complaint,))
            return value.data

        return _kind(size)(arguments), generate

    return call


def python_call(formula: Any, label: str, size: int) -> Any:
    def numbers(*arguments: Any) -> Any:
        value = formula(*arguments)
        found = len(value) if isinstance(value, tuple | list | np.ndarray) else 1
        if value is None or found != size:
            raise CodeError(_missed(label, size, "nothing" if value is None else repr(value)))
        return value

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = python_calls.emit_callback(
                context, builder, numbers, arguments, values[0], size
            )
            return found[0] if size == 1 else cgutils.pack_array(builder, found)

        return _kind(size)(arguments), generate

    return call
