"""One run of a policy: the Python handle on its compiled state."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.base.numerics import by_arm
from fucbcore.compiled import bin_table, buffer, calls, outcomes, random
from fucbcore.compiled.cache import entry, factory
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm, Run
from fucbcore.compiled.structs import Constants, new
from fucbcore.engines.assumptions import INDEPENDENT_BINS, Assumptions, changed_settings
from fucbcore.engines.sequential import steps
from fucbcore.engines.sequential.fixed_bins import FixedBins
from fucbcore.engines.sequential.lottery import NOT_IMPOSED
from fucbcore.engines.sequential.splitting_bins import SplittingBins
from fucbcore.functionals import Functional, SumFunctional
from fucbcore.functionals.base import packed
from fucbcore.functionals.influence_variance import updater_with_variance
from fucbcore.partitions import Adaptive
from fucbcore.partitions.grids import Grid
from fucbcore.policies import IndexPolicy, Policy, Uniform


class Rule(NamedTuple):
    """How subjects are treated within bins. `target` is the functional that the policy pursues."""

    policy: Policy
    target: Functional
    arms: int
    delay: int = 0
    batch: int = 1
    explore: float = 0.0
    random_start: bool = False

    @property
    def has_lottery(self) -> bool:
        return self.explore > 0 or self.random_start

    @property
    def fair_share(self) -> float:
        """The chance of a fair draw. All of `Uniform`'s are, which gives them equal weights."""
        return 1.0 if self.explore and type(self.policy) is Uniform else self.explore

    def lottery_stream(self, rng: np.random.Generator) -> int:
        """Return a seed for the lottery, and leave `rng` alone if there is no lottery."""
        return int(rng.integers(2**63)) if self.has_lottery else 0

    @property
    def is_prompt(self) -> bool:
        """Whether each outcome is seen before the next subject comes, as in Policy 1."""
        return self.delay + self.batch == 1

    @property
    def changed_settings(self) -> list[str]:
        """The names of the optional fields that are not at their defaults."""
        return changed_settings(self._asdict(), self._field_defaults)

    def updater(self) -> calls.Update:
        """Return the function that adds an outcome to an arm, and keeps what the policy reads."""
        if self.policy.needs_variances:
            return updater_with_variance(self.target)
        return self.target.updater()

    def has_independent_bins(self, bins: Grid | Adaptive) -> bool:
        """Return whether subjects in different ones of these bins cannot affect each other."""
        is_grid = isinstance(bins, Grid)
        assumptions = Assumptions(self.policy, self.changed_settings, has_fixed_bins=is_grid)
        return assumptions.hold(*INDEPENDENT_BINS)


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
    """Return the record that the policy's formulas get as `p`."""
    return rule.policy.pack(rule.target, rule.arms, per_bin)


def expected_per_bin(bins: Grid | Adaptive, horizon: int | None) -> float | None:
    return horizon / bins.bins if horizon and isinstance(bins, Grid) else None


def _is_worth_fusing(rule: Rule, horizon: int | None) -> bool:
    """Return whether to compile a loop with the rule's formulas inlined, which takes a second.

    That pays only in a long run on running sums, whose update is cheaper than a function call.
    """
    is_cheap = isinstance(rule.target, SumFunctional)
    return is_cheap and (horizon or 0) >= 10**6


def not_finite(functional: Functional) -> Unsupported:
    return Unsupported(f"{functional.name} was not finite on a sample of outcomes.")


def _keep_outcome(arm: Arm, outcome: float, p: Record) -> float:
    """Keep an outcome, in place of a functional's update, for a policy that reads outcomes."""
    outcomes.append(arm, outcome)
    return 0.0


@factory
def _releaser(release_binning: Callable[[Run, Any], None]) -> Callable[[Run, Any], None]:
    def release(run: Run, binning: Any) -> None:
        release_binning(run, binning)
        bin_table.release(run.bins)
        buffer.release(run.awaited.entries)
        buffer.release(run.room)
        buffer.release(run.lottery.chances)

    return release


class Runner:
    """The state of one run of a compiled policy, which treats subjects and learns from them.

    With `inspect`, estimates are kept even if the policy does not read them. One that `is_live` can
    have arms imposed, to repeat a record. With that or a lottery, `chances` has the probabilities
    of the arms that the last call gave.
    """

    chances: Array

    def __init__(
        self,
        rule: Rule,
        bins: Grid | Adaptive,
        dimensions: int,
        horizon: int | None,
        rng: np.random.Generator,
        *,
        inspect: bool = False,
        is_live: bool = False,
    ) -> None:
        self.rule, policy, target = rule, rule.policy, rule.target
        self._binning = binning = (
            FixedBins(bins) if isinstance(bins, Grid) else SplittingBins(bins, dimensions)
        )
        self._run = run = new(
            Run,
            arms=rule.arms,
            delay=rule.delay,
            batch=rule.batch,
            generators=random.new_state(rng),
        )
        if rule.has_lottery or is_live:
            lottery = run.lottery
            lottery.is_used, lottery.has_start = 1, rule.random_start and policy.first_round
            lottery.explore, lottery.stream = rule.fair_share, rule.lottery_stream(rng)
            lottery.imposed = NOT_IMPOSED
        self._target = packed(target)
        self._policy = policy_constants(rule, expected_per_bin(bins, horizon))
        calls.link_policy(run, policy.chooser(self._policy), self._policy)
        if policy.reads == "outcomes":
            calls.link_functional(run, _keep_outcome, self._target, target.evaluator())
        elif policy.reads == "estimates" or inspect:
            calls.link_functional(run, rule.updater(), self._target)

        self._observe = steps.observer(binning.find, binning.note)
        self._replay = steps.replayer(binning.find, binning.note, self._observe)
        # The fused loop has no lottery, through which a live run imposes its arms.
        can_fuse = (
            _is_worth_fusing(rule, horizon) and not is_live and rule.has_independent_bins(bins)
        )
        if can_fuse and isinstance(policy, IndexPolicy):
            self._replay = steps.fused_replayer(
                calls.direct_choose(policy.chooser(self._policy, rule.arms), self._policy.layout),
                calls.direct_update(rule.updater(), self._target.layout),
            )
        release = entry(_releaser(binning.release), "void", Run, binning.struct)
        weakref.finalize(self, release, run, binning.record).atexit = False

    def _call(self, step: Any, types: tuple[str, ...], *arguments: Any) -> Any:
        compiled = entry(step, types[0], Run, self._binning.struct, *types[1:])
        result = compiled(self._run, self._binning.record, *arguments)
        if self._run.failed:
            raise not_finite(self.rule.target)
        if (lottery := self._run.lottery).is_used:
            self.chances = np.array(buffer.view(lottery.chances, float))
            lottery.chances.length, lottery.imposed = 0, NOT_IMPOSED
        return result

    def impose(self, arm: int) -> None:
        """Give this arm in the next call, whatever is chosen."""
        self._run.lottery.imposed = arm

    def _treat(self, keys: Keys, x: Array, potential: Array) -> Keys:
        if potential.shape != (len(keys), self.rule.arms):
            raise Unsupported(f"Expected an outcome per subject and arm, got {potential.shape}.")
        types = "void", "i8[::1]", "f8[:, ::1]", "f8[:, ::1]", "i8[::1]"
        arms = np.empty(len(keys), dtype=np.int64)
        self._call(
            self._replay, types, np.require(keys, np.int64, ["C", "W"]), x, by_arm(potential), arms
        )
        return arms

    def replay(self, x: Array, potential: Array) -> Keys:
        """Treat subjects in order, and return their arms."""
        return self._treat(*self._binning.places(x), potential)

    def replay_places(self, places: Keys, potential: Array) -> Keys:
        """Treat subjects as `replay` does, but on a grid and given the numbers of their bins."""
        return self._treat(places, np.empty((len(places), 0)), potential)

    def assign(self, x: Array) -> int:
        (key,), (point,) = self._binning.places(x[None])
        return self._call(steps.assigner(self._binning.find), ("i8", "i8", "f8[::1]"), key, point)

    def observe(self, x: Array, arm: int, outcome: float) -> None:
        (key,), (point,) = self._binning.places(x[None])
        self._call(self._observe, ("void", "i8", "f8[::1]", "i8", "f8"), key, point, arm, outcome)

    @property
    def visited(self) -> int:
        return self._binning.count(self._run)

    def _estimates(self, arms: Any) -> Array:
        target, scores = self.rule.target, np.where(arms.count > 0, arms.estimate, np.nan)
        if self.rule.policy.reads == "outcomes":
            for place in zip(*np.nonzero(arms.count), strict=True):
                values = np.sort(outcomes.view(arms[place]))
                scores[place] = target.score(values, np.ones(len(values)))
        return target.from_score(scores)

    def bins(self) -> list[BinState]:
        numbers, low, high = self._binning.listing(self._run)
        arms = bin_table.view(self._run.bins, self.rule.arms).arms[numbers]
        counts, pending = arms.count.astype(np.int64), arms.pending.astype(np.int64)
        return list(map(BinState, low, high, counts, pending, self._estimates(arms)))
