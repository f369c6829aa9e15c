"""Raw memory for compiled code.

Samples grow without a known limit, and counting references to arrays would cost more than the
updates themselves. So kernels use `malloc` and pass addresses, as C does.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numpy.typing import DTypeLike, NDArray

from fucbcore.compiled.cache import inline

intrinsic: Callable[[Callable[..., Any]], Any] = numba_intrinsic

Pointer = Any  # indexed like an array, with no bounds
Record = Any  # a struct in memory, with its fields as attributes
WORD = 8
_WORD_TYPE = ir.IntType(64)


def _cast_to(target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(target))

    return generate


def _pointer_to(item: Any) -> Any:
    target = types.CPointer(item)
    return intrinsic(lambda typing, address: (target(types.int64), _cast_to(target)))


floats = _pointer_to(types.float64)
integers = _pointer_to(types.int64)
unsigned = _pointer_to(types.uint64)


@intrinsic
def record_at(typing: Any, address: Any, layout: Any) -> Any:
    return layout.instance_type(types.int64, layout), _cast_to(layout.instance_type)


@intrinsic
def address_of(typing: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], _WORD_TYPE)

    return types.int64(record), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = builder.inttoptr(arguments[0], cgutils.voidptr_t), cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [pointer, flag(0), flag(3), flag(1)])

    return types.void(types.int64), generate


@intrinsic
def rarely_called(typing: Any) -> Any:
    """Keep the calling function out of line, so that it does not crowd a hot loop's registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("cold")

    return types.void(), generate


def _caller(result: Any) -> Any:
    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            passed = cgutils.unpack_tuple(builder, values[1])
            kind = ir.FunctionType(context.get_value_type(result), [v.type for v in passed])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

        return result(types.int64, arguments), generate

    return call


# Call the C function at an address with a tuple of arguments.
call_for_float = _caller(types.float64)
call_for_integer = _caller(types.int64)

_calloc = types.ExternalFunction("calloc", types.int64(types.int64, types.int64))
_realloc = types.ExternalFunction("realloc", types.int64(types.int64, types.int64))
_abort = types.ExternalFunction("abort", types.void())
free = types.ExternalFunction("free", types.void(types.int64))
move = types.ExternalFunction("memmove", types.int64(types.int64, types.int64, types.int64))


@inline
def _checked(address: int) -> int:
    if address == 0:
        _abort()  # out of memory, and a C function cannot raise
    return address


@inline
def zeroed(size: int) -> int:
    return _checked(_calloc(size, 1))


@inline
def resized(address: int, size: int) -> int:
    return _checked(_realloc(address, size))


def view(address: int, dtype: DTypeLike, size: int) -> NDArray[Any]:
    """For Python: an array over memory that a kernel owns. Read it before the kernel runs again."""
    length = np.dtype(dtype).itemsize * size
    buffer: Any = (ctypes.c_char * length).from_address(int(address))
    return np.frombuffer(buffer, dtype=dtype)


def release(address: int) -> None:
    free(address)


# Freeing one large block teaches glibc to keep freed memory. Otherwise it returns each block of
# subjects to the system, and faulting the pages back in costs more than simulating them.
np.empty(30 * 2**20, dtype=np.uint8)
