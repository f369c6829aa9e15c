"""A sample whose tree takes only the values near some quantiles, and piles up the rest.

Values outside the window go onto an unsorted pile. While the wanted ranks lie inside it, the piled
values matter only through the count and sum of the low ones. The window narrows as the sample
grows. Should the ranks ever leave it, the pile is emptied into the tree. So no value enters the
tree twice, and an update is amortised O(log m) for any data.
"""

import math

import numpy as np

from fucbcore.compiled import buffer
from fucbcore.compiled.buffer import Buffer, as_floats
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import rarely_called
from fucbcore.compiled.structs import Struct
from fucbcore.compiled.tree import Tree, at_most, insert, select

# Half the window's width in ranks, over the root of the count: 6 standard errors or more.
_REACH = 3.0
_FIRST_NARROWING = 256


class Window(Struct):
    floor: float
    ceiling: float
    under: float  # how many values lie below the floor, piled or in the tree
    over: float
    piled_count: float  # of the piled values below the floor
    piled_sum: float
    narrow_at: float  # the count at which it narrows next
    pile: Buffer


@device
def _insert(tree: Tree, value: float) -> None:
    rarely_called()
    insert(tree, value)


@device
def _refocus(window: Window, tree: Tree, count: float, first: float, last: float) -> None:
    """Fit the window to the ranks from `first` to `last`."""
    rarely_called()
    if window.under > first or count - window.over <= last:
        for value in as_floats(window.pile):
            _insert(tree, value)
        buffer.resize(window.pile, 0)
        window.piled_count = window.piled_sum = window.under = window.over = 0.0
    reach, low = _REACH * math.sqrt(count), window.piled_count
    # A side of the window moves only inwards, past values that are all in the tree.
    if first - reach > window.under:
        window.floor = select(tree, math.floor(first - reach) - low)[0]
        window.under = low + at_most(tree, np.nextafter(window.floor, -math.inf))[0]
    elif window.under == 0:
        window.floor = -math.inf
    if last + reach < count - window.over - 1:
        window.ceiling = select(tree, math.floor(last + reach) - low)[0]
        window.over = count - low - at_most(tree, window.ceiling)[0]
    elif window.over == 0:
        window.ceiling = math.inf
    window.narrow_at = 1.5 * count


@inline
def add(
    window: Window, tree: Tree, count: float, value: float, shares: tuple[float, float]
) -> None:
    """Add the `count`-th value, keeping the quantiles between the two `shares` in the tree."""
    if count == 1:
        window.floor, window.ceiling, window.narrow_at = -math.inf, math.inf, _FIRST_NARROWING
    is_low, is_high = value < window.floor, value > window.ceiling
    if is_low | is_high:
        buffer.extend(window.pile, 1)[0] = value
        window.piled_count += is_low
        window.piled_sum += is_low * value
        window.under += is_low
        window.over += is_high
    else:
        _insert(tree, value)
    # One rank to spare on each side, however a quantile's rank is rounded.
    first, last = max(shares[0] * count - 2, 0.0), min(shares[1] * count + 1, count - 1)
    if (count >= window.narrow_at) | (window.under > first) | (count - window.over <= last):
        _refocus(window, tree, count, first, last)
