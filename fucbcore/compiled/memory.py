"""Addresses, and the arrays and records that the containers make of them.

Samples grow without a known limit, and counting references to arrays would cost more than the
updates themselves. So the containers own raw memory, and lend it out as arrays that own nothing.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import overload
from numpy.typing import DTypeLike, NDArray

from fucbcore.compiled import checked_memory, numba_internals
from fucbcore.compiled.cache import CHECKED, inline, makes_arrays
from fucbcore.compiled.numba_internals import cgutils

intrinsic: Callable[[Callable[..., Any]], Any] = numba_intrinsic

Pointer = Any  # indexed like an array, with no bounds
Record = Any  # a struct whose fields are not known in advance, such as a formula's constants
WORD, CACHE_LINE = 8, 64
_WORD_TYPE = ir.IntType(64)


def _cast_to(target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(target))

    return generate


def _pointer_to(item: Any) -> Any:
    target = types.CPointer(item)
    return intrinsic(lambda typing, address: (target(types.int64), _cast_to(target)))


# Plug-ins may use these. Our own code uses arrays, which can be checked.
floats = _pointer_to(types.float64)
integers = _pointer_to(types.int64)
unsigned = _pointer_to(types.uint64)


@overload(numba.carray)
def _carray_of_array(ptr: Any, shape: Any, dtype: Any = None) -> Any:
    """Let `numba.carray` take an array, for plug-ins that treat their arrays as pointers."""

    def first(ptr: Any, shape: Any, dtype: Any = None) -> Any:
        return ptr[:shape]

    return first if isinstance(ptr, types.Array) else None


@intrinsic
def array_at(typing: Any, address: Any, length: Any, item: Any) -> Any:
    """Return an array over the memory at an address.

    `item` is a type such as `np.float64`, a struct, or an array whose items have the type.
    """
    kind = types.Array(item.dtype if isinstance(item, types.Array) else item.instance_type, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = _WORD_TYPE(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        data = builder.inttoptr(arguments[0], array.data.type)
        shape = {"shape": [arguments[1]], "strides": [size], "itemsize": size}
        context.populate_array(array, data=data, meminfo=None, **shape)
        return array._getvalue()

    return kind(types.int64, types.int64, item), generate


@intrinsic
def words_in(typing: Any, struct: Any) -> Any:
    """Return a struct's size in words of eight bytes."""
    return types.int64(struct), lambda *_: _WORD_TYPE(struct.instance_type.size // WORD)


@intrinsic
def record_at(typing: Any, address: Any, layout: Any) -> Any:
    """Return the record with this layout at an address."""
    return layout.instance_type(types.int64, layout), _cast_to(layout.instance_type)


@intrinsic
def address_of(typing: Any, held: Any) -> Any:
    """Return the address of a record, or of an array's first item."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = arguments[0]
        if isinstance(held, types.Array):
            pointer = context.make_array(held)(context, builder, pointer).data
        return builder.ptrtoint(pointer, _WORD_TYPE)

    return types.int64(held), generate


@inline
def check_range(start: int, length: int, available: int) -> None:
    """Raise IndexError in the checked mode, if the range is not within the available items."""
    if CHECKED and not 0 <= start <= start + length <= available:
        raise IndexError("access outside a container")


@inline
@makes_arrays
def part(array: NDArray[Any], start: int, length: int) -> NDArray[Any]:
    """Return `array[start : start + length]` of an array of words.

    It is faster than a slice, and is not silently cut to fit.
    """
    check_range(start, length, len(array))
    return array_at(address_of(array) + start * WORD, length, array)


@inline
def record_in(words: NDArray[Any], start: int, struct: Any) -> Record:
    """Return the record that starts at a word of an array."""
    return record_at(address_of(part(words, start, words_in(struct))), struct)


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
            convention, kinds = context.call_conv, tuple(arguments)
            callee = builder.inttoptr(
                values[0], convention.get_function_type(result, kinds).as_pointer()
            )
            passed = cgutils.unpack_tuple(builder, values[1])
            status, returned = convention.call_function(builder, callee, result, kinds, passed)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return returned

        return result(types.int64, arguments), generate

    return call


# Call the compiled function at an address with a tuple of arguments. Its exceptions come through.
call_for_float = _caller(types.float64)
call_for_integer = _caller(types.int64)


@functools.cache
def address_of_function(compiled: Any) -> int:
    """Return where the machine code of a function with one signature starts."""
    return numba_internals.entry_point(compiled)


_REALLOC, _FREE = checked_memory.install() if CHECKED else ("realloc", "free")
_realloc = types.ExternalFunction(_REALLOC, types.int64(types.int64, types.int64))
free = types.ExternalFunction(_FREE, types.void(types.int64))
move = types.ExternalFunction("memmove", types.int64(types.int64, types.int64, types.int64))


@inline
def resized(address: int, size: int) -> int:
    """Resize a block to `size` bytes, and return its address. On failure the block is intact."""
    moved = _realloc(address, size)
    if moved == 0:
        raise MemoryError("out of memory for the outcomes and bins of one replication")
    return moved


@inline
def zeroed(size: int) -> int:
    """Allocate `size` bytes of zeros, and return their address."""
    address = resized(0, size)
    array_at(address, size, np.uint8)[:] = 0
    return address


@inline
def copy(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Copy an array of words to the start of `target`. The two may overlap."""
    move(address_of(part(target, 0, len(source))), address_of(source), len(source) * WORD)


def view(address: int, dtype: DTypeLike, size: int) -> NDArray[Any]:
    """Return an array for Python over a kernel's memory. Read it before the kernel runs again."""
    length = np.dtype(dtype).itemsize * size
    buffer: Any = (ctypes.c_char * length).from_address(int(address))
    return np.frombuffer(buffer, dtype=dtype)


@functools.cache
def keep_freed_memory() -> None:
    """Teach glibc to keep freed memory, by freeing one large block.

    Otherwise it returns each block of subjects to the system, and faulting the pages back in costs
    more than simulating them.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
