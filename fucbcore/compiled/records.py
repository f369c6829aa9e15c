"""The structs that engines, policies and functionals share."""

from collections.abc import Mapping

import numba
import numpy as np
from numpy.typing import NDArray

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import (
    WORD,
    Record,
    address_of,
    free,
    move,
    record_at,
    resized,
    zeroed,
)

CACHE_LINE = 64
MEMO_SLOTS = 1024  # pairs of floats at `run.memo`, for the policy


def layout(reals: str, integers: str = "") -> np.dtype:
    fields = [(name, "f8") for name in reals.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


# One arm in one bin.
#   count, pending   outcomes seen, and outcomes still awaited
#   estimate, root   the plug-in value (signed, less its offset), and 1 / sqrt(count)
#   first, second    the functional's two running sums
#   score, scored_at the policy's own
#   store ... used   a growing buffer; `top` and `levels` describe the tree or sorted run in it
#   floor ... pile   the values that `window.py` keeps out of the tree
ARM_DTYPE = layout(
    "count pending estimate root first second score scored_at "
    "floor ceiling under over piled_count piled_sum narrow_at",
    "store block capacity used top levels pile_size pile_capacity pile",
)
# One bin, followed in memory by its arms. `unseen` arms have no outcome; `memo` is the policy's.
BIN_DTYPE = layout("arrivals memo", "unseen")
# One run of a policy. `choose`, `update` and `value` are C functions; `policy` and `functional`
# are their constants; `bins` belongs to the binning; `queue` holds the awaited outcomes.
RUN_DTYPE = layout(
    "",
    "arms width choose update value policy functional bins failed "
    "delay batch treated released queue queue_size scratch scratch_size "
    "random noise_left memo",
)
ARM, BIN, RUN = (numba.from_dtype(dtype) for dtype in (ARM_DTYPE, BIN_DTYPE, RUN_DTYPE))
ARM_SIZE, BIN_SIZE = ARM_DTYPE.itemsize, BIN_DTYPE.itemsize


class Constants:
    """Named numbers as a struct, which formulas read as `p.name`. An array becomes its address."""

    def __init__(self, values: Mapping[str, float | NDArray[np.float64]]) -> None:
        self._arrays = {k: v for k, v in values.items() if isinstance(v, np.ndarray)}
        reals = {k: v for k, v in values.items() if k not in self._arrays}
        # The last field keeps numba from taking one layout for an extension of another.
        dtype = layout(" ".join(reals), " ".join([*self._arrays, "end_of_constants"]))
        row = (*reals.values(), *(array.ctypes.data for array in self._arrays.values()), 0)
        self._struct = np.array([row], dtype=dtype)
        self.layout = numba.from_dtype(dtype)
        self.address: int = self._struct.ctypes.data


@inline
def arm_of(bin_: Record, index: int) -> Record:
    return record_at(address_of(bin_) + BIN_SIZE + index * ARM_SIZE, ARM)


@device
def new_bin(arms: int) -> int:
    address = zeroed(BIN_SIZE + arms * ARM_SIZE)
    record_at(address, BIN).unseen = arms
    return address


def free_arm(address: int) -> None:
    free(record_at(address, ARM).block)
    free(record_at(address, ARM).pile)


_free_arm = inline(free_arm)


@device
def free_bin(address: int, arms: int) -> None:
    for index in range(arms):
        _free_arm(address + BIN_SIZE + index * ARM_SIZE)
    free(address)


@device
def reserve(arm: Record, words: int) -> None:
    """Make room for `words` more in the arm's buffer, which starts on a cache line and may move."""
    if arm.used + words > arm.capacity:
        padding = arm.store - arm.block
        arm.capacity = max(arm.used + words, 2 * arm.capacity)
        arm.block = resized(arm.block, arm.capacity * WORD + CACHE_LINE)
        arm.store = (arm.block + CACHE_LINE - 1) & -CACHE_LINE
        if arm.store - arm.block != padding:
            move(arm.store, arm.block + padding, arm.used * WORD)


@inline
def scratch(run: Record, words: int) -> int:
    """The address of `words` of working space, valid until the next call."""
    if words > run.scratch_size:
        run.scratch_size = 2 * words
        run.scratch = resized(run.scratch, run.scratch_size * WORD)
    return run.scratch
