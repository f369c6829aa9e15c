"""One run of a policy: the Python handle on its compiled state."""

import functools
import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.checks import Unsupported
from fucbcore.compiled import memory, outcomes, random
from fucbcore.compiled.cache import bind, c_function, specialise
from fucbcore.compiled.records import ARM_DTYPE, BIN_SIZE, MEMO_SLOTS, RUN_DTYPE, Constants
from fucbcore.engines import steps
from fucbcore.engines.fixed_bins import FixedBins
from fucbcore.engines.splitting_bins import SplittingBins
from fucbcore.functionals import Functional, SumFunctional
from fucbcore.functionals.base import UPDATE, packed
from fucbcore.grids import Grid, Keys
from fucbcore.laws import Array
from fucbcore.numerics import by_arm
from fucbcore.partitions import Adaptive
from fucbcore.policies import IndexPolicy, Policy
from fucbcore.policies.base import CHOOSE


class Rule(NamedTuple):
    """How subjects are treated within bins. `target` is the functional that the policy pursues."""

    policy: Policy
    target: Functional
    arms: int
    delay: int = 0
    batch: int = 1


class BinState(NamedTuple):
    """A bin's corners and, for each arm, its outcomes seen, those awaited, and the plug-in value.

    An estimate has the functional's usual sign, and is NaN for an arm with no outcome.
    """

    low: Array
    high: Array
    counts: Keys
    pending: Keys
    estimates: Array


@functools.lru_cache(maxsize=256)
def policy_constants(rule: Rule, per_bin: float | None) -> Constants:
    return rule.policy.pack(rule.target, rule.arms, per_bin)


def expected_per_bin(bins: Grid | Adaptive, horizon: int | None) -> float | None:
    return horizon / bins.bins if horizon and isinstance(bins, Grid) else None


def _is_worth_fusing(rule: Rule, bins: Grid | Adaptive, horizon: int | None) -> bool:
    """Calls weigh only on the cheapest steps, and compiling takes a second."""
    is_cheap = isinstance(rule.target, SumFunctional)
    is_plain = isinstance(bins, Grid) and rule.delay + rule.batch == 1
    return is_cheap and is_plain and (horizon or 0) >= 10**6


def _release(run: NDArray[Any], binning: Any, release_bins: Any, free: Any) -> None:
    release_bins(run.ctypes.data)
    for buffer in ("queue", "scratch"):
        free(int(run[buffer][0]))


class Runner:
    """With `inspect`, estimates are kept even if the policy does not read them."""

    def __init__(
        self,
        rule: Rule,
        bins: Grid | Adaptive,
        dimensions: int,
        horizon: int | None,
        rng: np.random.Generator,
        *,
        inspect: bool = False,
    ) -> None:
        self.rule = rule
        self._binning = (
            FixedBins(bins) if isinstance(bins, Grid) else SplittingBins(bins, dimensions)
        )
        # The struct holds their addresses, so these must live as long as it does.
        self._target = packed(rule.target)
        self._policy = policy_constants(rule, expected_per_bin(bins, horizon))
        self._random = random.new_state(rng)
        self._memo = np.zeros(2 * MEMO_SLOTS)

        choose = rule.policy.bind_choose(self._policy)
        self._slots = {"find": self._binning.find, "note": self._binning.note}
        self._replay = bind(steps.replay, **self._slots)
        if isinstance(rule.policy, IndexPolicy) and _is_worth_fusing(rule, bins, horizon):
            unrolled = rule.policy.bind_choose(self._policy, rule.arms)
            update = rule.target.bind_update(self._target)
            self._replay = bind(steps.replay_fused, **self._slots, choose=unrolled, update=update)

        fields = {
            "arms": rule.arms,
            "delay": rule.delay,
            "batch": rule.batch,
            "width": self._binning.width,
            "bins": self._binning.start(),
            "random": self._random.ctypes.data,
            "memo": self._memo.ctypes.data,
            "policy": self._policy.address,
            "functional": self._target.address,
            "choose": c_function(choose, CHOOSE).address,
        }
        if rule.policy.reads == "outcomes":
            fields["update"] = specialise(outcomes.keep_outcome, UPDATE).address
            fields["value"] = rule.target.compile_value(self._target).address
        elif rule.policy.reads == "estimates" or inspect:
            fields["update"] = rule.target.compile_update(self._target).address
        self._run = np.array([tuple(fields.get(k, 0) for k in RUN_DTYPE.names or ())], RUN_DTYPE)
        self._address = self._run.ctypes.data
        frees = (
            specialise(f, "void(int64)").ctypes for f in (self._binning.release, memory.release)
        )
        weakref.finalize(self, _release, self._run, self._binning, *frees).atexit = False

    def _call(self, step: Any, signature: str, *arguments: float) -> Any:
        result = c_function(step, signature).ctypes(self._address, *arguments)
        if self._run["failed"][0]:
            raise Unsupported(f"{self.rule.target.name} was not finite on a sample of outcomes.")
        return result

    def _places(self, x: Array) -> NDArray[Any]:
        return np.ascontiguousarray(self._binning.places(x))

    def replay(self, x: Array, potential: Array) -> Keys:
        return self.replay_places(self._places(x), potential)

    def replay_places(self, places: NDArray[Any], potential: Array) -> Keys:
        """Treat subjects in order. For a grid, `places` are any contiguous keys of their bins."""
        if potential.shape != (len(places), self.rule.arms):
            raise Unsupported(f"Expected an outcome per subject and arm, got {potential.shape}.")
        potential, chosen = by_arm(potential), np.empty(len(places), dtype=np.int64)
        addresses = (array.ctypes.data for array in (places, potential, chosen))
        self._call(self._replay, steps.REPLAY, *addresses, len(places))
        return chosen

    def assign(self, x: Array) -> int:
        place = self._places(x[None])
        return self._call(bind(steps.assign, **self._slots), steps.ASSIGN, place.ctypes.data)

    def observe(self, x: Array, arm: int, outcome: float) -> None:
        place = self._places(x[None])
        self._call(
            bind(steps.observe, **self._slots), steps.OBSERVE, place.ctypes.data, arm, outcome
        )

    @property
    def visited(self) -> int:
        return self._binning.count(int(self._run["bins"][0]))

    def _estimate(self, arm: Any) -> float:
        count, target = int(arm["count"]), self.rule.target
        if count == 0:
            return np.nan
        if self.rule.policy.reads != "outcomes":
            return target.from_score(float(arm["estimate"]))
        values = np.sort(memory.view(arm["store"] + memory.WORD, np.float64, count))
        return target.from_score(target.score(values, np.ones(count)))

    def bins(self) -> list[BinState]:
        states = []
        for address, low, high in zip(
            *self._binning.listing(int(self._run["bins"][0])), strict=True
        ):
            arms = memory.view(address + BIN_SIZE, ARM_DTYPE, self.rule.arms)
            counts, pending = (arms[field].astype(np.int64) for field in ("count", "pending"))
            estimates = np.array([self._estimate(arm) for arm in arms])
            states.append(BinState(low, high, counts, pending, estimates))
        return states
