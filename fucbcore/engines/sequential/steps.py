"""The loop of Policy 1: find the subject's bin, choose an arm, and learn from the outcome.

The sequential engine and the `Allocator` run these. The rule within a bin is in `policies/`.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import calls, queue
from fucbcore.compiled.bin_table import bin_at, number_of
from fucbcore.compiled.cache import device, factory, inline
from fucbcore.compiled.records import Arm, Bin, Run, arm_of
from fucbcore.compiled.structs import Struct
from fucbcore.engines.sequential import lottery

_TOGETHER = 8

# A binning has a record of its own, and these two. `find` gives the number of a subject's bin from
# its key in a grid or its covariates. `note` is told each outcome, once the bin has learned it.
Find = Callable[[Run, Any, int, Array], int]
Note = Callable[[Run, Any, Array, int, float], None]


@inline
def _assign(run: Run, bin_: Bin) -> int:
    """Count a new subject in a bin, and return their arm."""
    bin_.arrivals += 1  # N includes this subject
    # `choose` is the policy's `chooser`, which `Runner` has linked.
    index = lottery.drawn(run, bin_) if run.lottery.is_used else calls.choose(run, bin_)
    if not 0 <= index < run.arms:
        raise IndexError("the policy's `choose` must return an arm from 0 to run.arms - 1")
    arm_of(bin_, index).pending += 1
    return index


@inline
def _count(bin_: Bin, arm: Arm) -> None:
    if arm.count == 0:
        bin_.unseen -= 1
    arm.count += 1
    arm.inverse_root = 1 / math.sqrt(arm.count)


@inline
def _keep(run: Run, arm: Arm, estimate: float) -> None:
    """Store an arm's estimate, and mark the run as failed if it is not finite."""
    arm.estimate = estimate
    if not math.isfinite(estimate):
        run.failed = 1


@device
def learn(run: Run, bin_: Bin, index: int, outcome: float) -> None:
    """Add an outcome to an arm of a bin, and update its estimate."""
    arm = arm_of(bin_, index)
    if arm.pending > 0:
        arm.pending -= 1
    else:
        bin_.arrivals += 1  # an outcome from elsewhere, such as past data
    _count(bin_, arm)
    _keep(run, arm, calls.update(run, arm, outcome))


@factory
def assigner(find: Find) -> Callable[..., int]:
    def assign(run: Run, binning: Any, key: int, x: Array) -> int:
        return _assign(run, bin_at(run.bins, find(run, binning, key, x)))

    return assign


@factory
def observer(find: Find, note: Note) -> Callable[..., None]:
    def observe(run: Run, binning: Any, key: int, x: Array, index: int, outcome: float) -> None:
        learn(run, bin_at(run.bins, find(run, binning, key, x)), index, outcome)
        note(run, binning, x, index, outcome)

    return observe


@factory
def replayer(find: Find, note: Note, observe: Callable[..., None]) -> Callable[..., None]:
    def replay(run: Run, binning: Any, keys: Keys, x: Array, potential: Array, arms: Keys) -> None:
        """Treat subjects in order, and write their `arms`. `potential` has a row for each arm."""
        is_prompt = run.delay + run.batch == 1
        for subject in range(len(keys)):
            bin_ = bin_at(run.bins, find(run, binning, keys[subject], x[subject]))
            arms[subject] = index = _assign(run, bin_)
            outcome = potential[np.uint64(index), subject]
            if is_prompt:
                learn(run, bin_, index, outcome)
                note(run, binning, x[subject], index, outcome)
                continue
            queue.push(run.awaited, keys[subject], x[subject], index, outcome)
            run.treated += 1
            # A batch reports once it is full and `delay` more subjects have been treated.
            reported = (run.treated - run.delay) // run.batch * run.batch
            while run.treated - run.awaited.waiting < reported:
                observe(run, binning, *queue.pop(run.awaited))

    return replay


class Together(Struct):
    numbers: Annotated[NDArray[np.int64], "i8", _TOGETHER]  # of the bins that are taken


@factory
def fused_replayer(
    choose: Callable[[Run, Bin], int], update: Callable[[Run, Arm, float], float]
) -> Callable[..., None]:
    """Return a faster `replayer` for an index policy on independent bins, with the same arms.

    Subjects in different bins cannot affect each other. So a few are all assigned before any is
    observed, which lets the processor work on them at once.
    """

    def replay(
        run: Run, taken: Together, keys: Keys, x: Array, potential: Array, arms: Keys
    ) -> None:
        first = np.uint64(0)  # unsigned, so that indexing need not wrap
        while first < len(keys):
            size = 0
            for place in range(min(_TOGETHER, len(keys) - int(np.int64(first)))):
                number = number_of(run.bins, keys[first + np.uint64(place)], run.arms)
                bin_ = bin_at(run.bins, number)
                if bin_.is_taken:
                    break
                bin_.is_taken, bin_.arrivals, size = 1, bin_.arrivals + 1, size + 1
                taken.numbers[place], arms[first + np.uint64(place)] = number, choose(run, bin_)
            for place in range(size):
                bin_, index = bin_at(run.bins, taken.numbers[place]), arms[first]
                arm, bin_.is_taken = arm_of(bin_, index), 0
                _count(bin_, arm)
                _keep(run, arm, update(run, arm, potential[np.uint64(index), first]))
                first += np.uint64(1)

    return replay
