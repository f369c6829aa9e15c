"""A growing array of words. It starts on a cache line, and is the only owner of raw memory.

An array or record taken from a buffer is valid until the buffer next grows.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled import memory
from fucbcore.compiled.cache import device, inline, makes_arrays
from fucbcore.compiled.memory import CACHE_LINE, WORD, array_at, check_range, words_in
from fucbcore.compiled.structs import Struct

_SMALLEST = 8


class Buffer(Struct):
    start: int  # the address of the first word
    length: int
    capacity: int
    block: int  # the address that was allocated


@device
def _reserve(buffer: Buffer, length: int) -> None:
    memory.rarely_called()
    padding, capacity = buffer.start - buffer.block, max(length, 2 * buffer.capacity, _SMALLEST)
    buffer.block = memory.resized(buffer.block, capacity * WORD + CACHE_LINE)
    buffer.start, buffer.capacity = (buffer.block + CACHE_LINE - 1) & -CACHE_LINE, capacity
    if buffer.start - buffer.block != padding:
        memory.move(buffer.start, buffer.block + padding, buffer.length * WORD)


@inline
def resize(buffer: Buffer, length: int) -> None:
    """Set the buffer's length. The words that it had stay, and any new ones may hold anything."""
    if length > buffer.capacity:
        _reserve(buffer, length)
    check_range(0, length, buffer.capacity)
    buffer.length = length


@inline
@makes_arrays
def as_floats(buffer: Buffer) -> Array:
    return array_at(buffer.start, buffer.length, np.float64)


@inline
@makes_arrays
def as_integers(buffer: Buffer) -> NDArray[np.int64]:
    return array_at(buffer.start, buffer.length, np.int64)


@inline
@makes_arrays
def as_records(buffer: Buffer, struct: Any) -> NDArray[Any]:
    return array_at(buffer.start, buffer.length // words_in(struct), struct)


@inline
@makes_arrays
def extend(buffer: Buffer, words: int) -> Array:
    """Add this many words, and return them."""
    resize(buffer, buffer.length + words)
    return memory.part(as_floats(buffer), buffer.length - words, words)


@device
def release(buffer: Buffer) -> None:
    """Free its memory, which leaves it empty and fit for use."""
    if buffer.block != 0:
        memory.free(buffer.block)
    buffer.start = buffer.length = buffer.capacity = buffer.block = 0


def view(buffer: Buffer, dtype: DTypeLike) -> Any:
    """Return the buffer's words as an array for Python to read."""
    count = buffer.length * WORD // np.dtype(dtype).itemsize
    return memory.view(buffer.start, dtype, count).view(np.recarray)
