"""An arm's raw outcomes in its buffer, sorted on demand.

One spare word stays on each side of them, where a policy can put the ends of the support.
`arm.top` counts the outcomes that are already in order.
"""

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import WORD, Record, floats, move, record_at
from fucbcore.compiled.records import ARM, reserve, scratch


@inline
def append(arm: Record, outcome: float) -> None:
    """Store the newest outcome, which `arm.count` already includes."""
    if arm.used + 3 > arm.capacity:
        reserve(arm, 8)
    size = int(arm.count)
    floats(arm.store)[size] = outcome
    arm.used = size + 1


def keep_outcome(functional: int, arm: int, outcome: float) -> float:
    """Takes the place of a functional's update for policies that read the outcomes themselves."""
    append(record_at(arm, ARM), outcome)
    return 0.0


@inline
def _merge_down(target: int, kept: int, source: int, added: int) -> None:
    """Merge `added` ascending values into the `kept` at the start of `target`, from the top."""
    into, new = floats(target), floats(source)
    while kept > 0 and added > 0:
        old_is_larger = into[kept - 1] > new[added - 1]
        into[kept + added - 1] = max(into[kept - 1], new[added - 1])
        kept -= old_is_larger
        added -= not old_is_larger
    for index in range(added):
        into[index] = new[index]


@device
def sort_values(address: int, size: int, in_order: int, spare: int) -> None:
    """Sort `size` values whose first `in_order` ascend, given spare room for the others."""
    tail, added = address + in_order * WORD, size - in_order
    width = 1
    while width < added:
        for start in range(0, added - width, 2 * width):
            second = min(width, added - start - width)
            for index in range(second):
                floats(spare)[index] = floats(tail)[start + width + index]
            _merge_down(tail + start * WORD, width, spare, second)
        width *= 2
    move(spare, tail, added * WORD)
    _merge_down(address, in_order, spare, added)


@inline
def sort(run: Record, arm: Record) -> None:
    size = int(arm.count)
    if arm.top < size:
        sort_values(arm.store + WORD, size, arm.top, scratch(run, size))
        arm.top = size
