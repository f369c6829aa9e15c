"""The records that engines, policies and functionals share: an arm, a bin and a run."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled import buffer
from fucbcore.compiled.buffer import Buffer
from fucbcore.compiled.cache import device, inline, makes_arrays
from fucbcore.compiled.memory import WORD, address_of, check_range, record_at, words_in
from fucbcore.compiled.queue import Queue
from fucbcore.compiled.structs import Struct
from fucbcore.compiled.tree import Tree
from fucbcore.compiled.window import Window

CLOCKS = 1024
# Independent generators that step together, so that their loop becomes vector code.
LANES = 64
_RELEASED = {"root": "inverse_root", "first": "sum_of_f", "second": "sum_of_g"}


class Arm(Struct, aliases=_RELEASED | {"store": "outcomes.start", "top": "in_order"}):
    """One arm in one bin."""

    count: float  # outcomes seen: the paper's S
    pending: float  # outcomes still awaited
    estimate: float  # T of the outcomes seen, signed so that higher is better, less its offset
    inverse_root: float  # 1 / sqrt(count)
    sum_of_f: float  # the functional's two running sums
    sum_of_g: float
    score: float  # these two are the policy's own
    scored_at: float
    tree: Tree  # for functionals of ranks
    window: Window  # for quantiles
    outcomes: Buffer  # for whatever needs them all; see `outcomes.py`
    in_order: int  # how many of the first of those ascend
    dealt: float  # subjects that a lottery has given it
    squared_deviations: float  # of its outcomes from their mean, summed; for the variance
    variance: float  # of its outcomes' influence on the estimate, if the policy needs that
    spread: Buffer  # from which `influence_variance.py` works that out


class Bin(Struct, aliases={"memo": "policy_state"}):
    """One bin. `arm_of` gives its arms, which follow it in memory."""

    arrivals: float  # the paper's N
    policy_state: float
    unseen: int  # arms with no outcome yet
    arm_count: int
    key: int  # its number in the grid
    is_taken: int  # marks it while an engine has assigned in it and not yet observed


class BinTable(Struct):
    """The visited bins; see `bin_table.py`."""

    bins: Buffer
    slots: Buffer
    bin_count: int
    words_per_bin: int


class Lottery(Struct):
    """The state of the random draw that stands before a policy; see `sequential/lottery.py`."""

    is_used: int
    explore: float
    has_start: int
    stream: int
    imposed: int  # the arm that a subject is on record as having had
    chances: Buffer


class Run(Struct):
    """One run of a policy. The last five fields are for `calls.py`."""

    arms: int
    bins: BinTable
    failed: int  # whether a value of the functional was not finite
    delay: int
    batch: int
    treated: int
    awaited: Queue
    room: Buffer
    lottery: Lottery
    clocks: Annotated[Array, "f8", (CLOCKS, 2)]  # an index policy's recent N, each with its clock
    generators: Annotated[NDArray[np.uint64], "u8", 4 * LANES]
    noise: Annotated[Array, "f8", LANES]  # exponential draws, of which `noise_left` are unused
    noise_left: int
    choose: int
    update: int
    value: int
    policy: int
    functional: int


ARM_SIZE, BIN_SIZE = Arm.dtype.itemsize, Bin.dtype.itemsize


@inline
def arm_of(bin_: Bin, index: int) -> Arm:
    """Return one of a bin's arms."""
    check_range(index, 1, bin_.arm_count)
    return record_at(address_of(bin_) + (words_in(Bin) + index * words_in(Arm)) * WORD, Arm)


@device
def release_arm(arm: Arm) -> None:
    """Free the memory that an arm holds."""
    buffer.release(arm.tree.nodes)
    buffer.release(arm.window.pile)
    buffer.release(arm.outcomes)
    buffer.release(arm.spread)


@inline
@makes_arrays
def room(run: Run, length: int) -> Array:
    """Return working space. Every call gives the same memory, and ends the last array's use."""
    buffer.resize(run.room, length)
    return buffer.as_floats(run.room)


@inline
def scratch(run: Run, words: int) -> Any:
    """Return the address of `room`, for plug-ins."""
    return address_of(room(run, words))
