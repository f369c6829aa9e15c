"""A sample whose tree takes only the values near some quantiles, and piles up the rest.

Values below `arm.floor` or above `arm.ceiling` go onto an unsorted pile. While the wanted ranks lie
between the two, the piled values matter only through the count and sum of the low ones. The window
narrows as the sample grows. Should the ranks ever leave it, the pile is emptied into the tree. So
no value enters the tree twice, and an update is amortised O(log m) for any data.
"""

import math

import numpy as np

from fucbcore.compiled import tree
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import WORD, Record, floats, rarely_called, resized

# Half the window's width in ranks, over the root of the count: 6 standard errors or more.
_REACH = 3.0
_FIRST_NARROWING = 256


@device
def _insert(arm: Record, value: float) -> None:
    rarely_called()
    tree.insert(arm, value)


@device
def _refocus(arm: Record, first: float, last: float) -> None:
    """Fit the window to the ranks from `first` to `last`."""
    rarely_called()
    if arm.under > first or arm.count - arm.over <= last:
        for index in range(arm.pile_size):
            _insert(arm, floats(arm.pile)[index])
        arm.pile_size = 0
        arm.piled_count = arm.piled_sum = arm.under = arm.over = 0.0
    reach, in_tree = _REACH * math.sqrt(arm.count), arm.count - arm.pile_size
    # A side of the window moves only inwards, past values that are all in the tree.
    if first - reach > arm.under:
        arm.floor = tree.select(arm, math.floor(first - reach) - arm.piled_count)[0]
        arm.under = arm.piled_count + tree.at_most(arm, np.nextafter(arm.floor, -math.inf))[0]
    elif arm.under == 0:
        arm.floor = -math.inf
    if last + reach < arm.count - arm.over - 1:
        arm.ceiling = tree.select(arm, math.floor(last + reach) - arm.piled_count)[0]
        arm.over = arm.pile_size - arm.piled_count + in_tree - tree.at_most(arm, arm.ceiling)[0]
    elif arm.over == 0:
        arm.ceiling = math.inf
    arm.narrow_at = 1.5 * arm.count


@inline
def add(arm: Record, value: float, lower: float, upper: float) -> None:
    """Add the newest value, keeping the quantiles at the shares `lower` to `upper` in the tree."""
    if arm.count == 1:
        arm.floor, arm.ceiling, arm.narrow_at = -math.inf, math.inf, _FIRST_NARROWING
    is_low, is_high = value < arm.floor, value > arm.ceiling
    if is_low | is_high:
        if arm.pile_size == arm.pile_capacity:
            arm.pile_capacity = 2 * arm.pile_capacity + _FIRST_NARROWING
            arm.pile = resized(arm.pile, arm.pile_capacity * WORD)
        floats(arm.pile)[arm.pile_size] = value
        arm.pile_size += 1
        arm.piled_count += is_low
        arm.piled_sum += is_low * value
        arm.under += is_low
        arm.over += is_high
    else:
        _insert(arm, value)
    # One rank to spare on each side, however a quantile's rank is rounded.
    first, last = max(lower * arm.count - 2, 0.0), min(upper * arm.count + 1, arm.count - 1)
    if (arm.count >= arm.narrow_at) | (arm.under > first) | (arm.count - arm.over <= last):
        _refocus(arm, first, last)
