"""The outcomes that are still to be reported, first in and first out."""

from fucbcore.base.arrays import Array
from fucbcore.compiled import buffer
from fucbcore.compiled.buffer import Buffer, as_floats
from fucbcore.compiled.cache import inline, makes_arrays
from fucbcore.compiled.memory import copy, part, record_in, words_in
from fucbcore.compiled.structs import Struct


class Queue(Struct):
    entries: Buffer  # each is followed by its `dimensions` covariates
    dimensions: int
    head: int  # where the oldest entry starts
    waiting: int


class _Entry(Struct):
    key: int
    arm: int
    outcome: float


@inline
def push(queue: Queue, key: int, x: Array, arm: int, outcome: float) -> None:
    """Add a subject's bin, covariates, arm and outcome to the end of the queue."""
    kept = queue.entries.length - queue.head
    if queue.head > kept:  # over half is spent, so moving the rest down pays for itself
        copy(as_floats(queue.entries), part(as_floats(queue.entries), queue.head, kept))
        buffer.resize(queue.entries, kept)
        queue.head = 0
    words = buffer.extend(queue.entries, words_in(_Entry) + len(x))
    entry: _Entry = record_in(words, 0, _Entry)
    entry.key, entry.arm, entry.outcome = key, arm, outcome
    copy(part(words, words_in(_Entry), len(x)), x)
    queue.dimensions = len(x)
    queue.waiting += 1


@inline
@makes_arrays
def pop(queue: Queue) -> tuple[int, Array, int, float]:
    """Remove the oldest entry, and return it. Its covariates are valid until the next push."""
    words = part(as_floats(queue.entries), queue.head, words_in(_Entry) + queue.dimensions)
    entry: _Entry = record_in(words, 0, _Entry)
    queue.head += len(words)
    queue.waiting -= 1
    return entry.key, part(words, words_in(_Entry), queue.dimensions), entry.arm, entry.outcome
