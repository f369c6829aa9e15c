"""A run's bins, numbered in the order in which they were added, and found by key through a hash.

A bin taken from the table is valid until the next one is added. Its number stays valid.
"""

from typing import Any

import numpy as np

from fucbcore.compiled import buffer
from fucbcore.compiled.buffer import as_floats, as_integers
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import address_of, part, rarely_called, record_at, words_in
from fucbcore.compiled.records import Arm, Bin, BinTable, arm_of, release_arm

_EMPTY, _FEWEST_SLOTS = -1, 64


@inline
def bin_at(table: BinTable, number: int) -> Bin:
    """Return the bin that has this number."""
    words = part(as_floats(table.bins), number * table.words_per_bin, table.words_per_bin)
    return record_at(address_of(words), Bin)


@device
def add(table: BinTable, arms: int) -> int:
    """Add an empty bin with no key, and return its number."""
    table.words_per_bin = words_in(Bin) + arms * words_in(Arm)
    buffer.extend(table.bins, table.words_per_bin)[:] = 0.0
    bin_ = bin_at(table, table.bin_count)
    bin_.unseen = bin_.arm_count = arms
    table.bin_count += 1
    return table.bin_count - 1


@inline
def _probe(table: BinTable, key: int) -> tuple[np.uint64, int]:
    """Return the slot at which the key is or would go, and the bin's number in that slot."""
    slots = as_integers(table.slots)
    position = (key * 0x5851F42D4C957F2D) >> 32 ^ key if key >= len(slots) else key
    while True:
        slot = np.uint64(position & (len(slots) - 1))
        if slots[slot] == _EMPTY or bin_at(table, slots[slot]).key == key:
            return slot, slots[slot]
        position += 1


@device
def _add_with_key(table: BinTable, key: int, arms: int) -> int:
    rarely_called()
    if 2 * (table.bin_count + 1) > table.slots.length:
        buffer.resize(table.slots, max(_FEWEST_SLOTS, 4 * table.slots.length))
        as_integers(table.slots)[:] = _EMPTY
        for number in range(table.bin_count):
            as_integers(table.slots)[_probe(table, bin_at(table, number).key)[0]] = number
    number = add(table, arms)
    bin_at(table, number).key = key
    as_integers(table.slots)[_probe(table, key)[0]] = number
    return number


@inline
def number_of(table: BinTable, key: int, arms: int) -> int:
    """Return the number of the bin with this key, and add the bin if it is new."""
    if 0 <= key < table.slots.length:  # in a small grid, nearly every key has a slot to itself
        number = as_integers(table.slots)[np.uint64(key)]
        if number != _EMPTY and bin_at(table, number).key == key:
            return number
    number = _probe(table, key)[1] if table.slots.length else _EMPTY
    return number if number != _EMPTY else _add_with_key(table, key, arms)


@device
def retire(table: BinTable, number: int) -> None:
    """Free what the bin's arms hold."""
    bin_ = bin_at(table, number)
    for index in range(bin_.arm_count):
        release_arm(arm_of(bin_, index))


@device
def release(table: BinTable) -> None:
    """Free all of the table's memory, which leaves it empty."""
    for number in range(table.bin_count):
        retire(table, number)
    buffer.release(table.bins)
    buffer.release(table.slots)
    table.bin_count = 0


def view(table: BinTable, arms: int) -> Any:
    """Return the bins by number for Python to read, each as `.bin` with its arms as `.arms`."""
    return buffer.view(table.bins, [("bin", Bin.dtype), ("arms", Arm.dtype, arms)])
