"""The visited bins of a grid, in a hash table from their keys."""

import numpy as np

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import (
    WORD,
    Record,
    free,
    integers,
    rarely_called,
    record_at,
    view,
    zeroed,
)
from fucbcore.compiled.records import RUN, free_bin, new_bin
from fucbcore.grids import Grid, Keys
from fucbcore.laws import Array

# The table is its size, the number of slots in use, then pairs of a key and a bin's address.
_HEADER = 2


@inline
def _slot(table: int, key: int) -> int:
    """The word at which the key is, or would go."""
    words = integers(table)
    position = (key * 0x5851F42D4C957F2D) >> 32 ^ key if key >= words[0] else key
    while True:
        word = _HEADER + 2 * (position & (words[0] - 1))
        if words[word + 1] == 0 or words[word] == key:
            return word
        position += 1


@device
def _add(run: Record, key: int) -> int:
    rarely_called()
    old = run.bins
    size, used = (integers(old)[0], integers(old)[1]) if old else (0, 0)
    if 2 * (used + 1) > size:
        run.bins = zeroed((_HEADER + 2 * max(64, 4 * size)) * WORD)
        integers(run.bins)[0] = max(64, 4 * size)
        for word in range(_HEADER, _HEADER + 2 * size, 2):
            if integers(old)[word + 1] != 0:
                moved = _slot(run.bins, integers(old)[word])
                integers(run.bins)[moved] = integers(old)[word]
                integers(run.bins)[moved + 1] = integers(old)[word + 1]
        free(old)
    words, word = integers(run.bins), _slot(run.bins, key)
    words[1], words[word], words[word + 1] = used + 1, key, new_bin(run.arms)
    return words[word + 1]


class FixedBins:
    """A place is a bin's key."""

    width = 1

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def start(self) -> int:
        return 0

    def places(self, x: Array) -> Keys:
        return self._grid.locate(x)

    @staticmethod
    def find(run: Record, place: int) -> int:
        key = integers(place)[0]
        address = integers(run.bins)[_slot(run.bins, key) + 1] if run.bins != 0 else 0
        return address if address != 0 else _add(run, key)

    @staticmethod
    def note(run: Record, place: int, arm: int, outcome: float) -> None:
        return

    @staticmethod
    def release(run_address: int) -> None:
        run = record_at(run_address, RUN)
        if run.bins != 0:
            for slot in range(integers(run.bins)[0]):
                address = integers(run.bins)[_HEADER + 2 * slot + 1]
                if address != 0:
                    free_bin(address, run.arms)
            free(run.bins)

    def count(self, table: int) -> int:
        return int(view(table, np.int64, _HEADER)[1]) if table else 0

    def listing(self, table: int) -> tuple[Keys, Array, Array]:
        """The addresses and corners of the visited bins, in the order of their keys."""
        size = int(view(table, np.int64, 1)[0]) if table else 0
        pairs = view(table + _HEADER * WORD, np.int64, 2 * size).reshape(size, 2)
        pairs = pairs[pairs[:, 1] != 0]
        pairs = pairs[np.argsort(pairs[:, 0])]
        return pairs[:, 1], *self._grid.boxes(pairs[:, 0])
