"""The Python handle on the loop: a policy's expected pulls in bins that are described to it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import calls, random
from fucbcore.compiled.cache import entry
from fucbcore.compiled.records import Run
from fucbcore.compiled.structs import array_of, new, zeros
from fucbcore.engines.leaps import loop
from fucbcore.engines.leaps.arm_laws import ArmLaw, made_normal
from fucbcore.engines.leaps.loop import HURRIED_STEP, SAFE_PULLS, Leaping
from fucbcore.engines.leaps.tilting import Walker
from fucbcore.engines.sequential.runner import Rule, policy_constants
from fucbcore.plugins.user_code import blamed, is_foreign
from fucbcore.policies import IndexPolicy, Policy

_GATHERING, _PAIRING = 0.25, 0.6  # shares of the tilted runs, where a policy calls for them
_LEAPS_PER_CALL = 2**22  # Python sees Ctrl-C only between calls
_SKEWED_UP_TO = 1e9  # subjects a bin
_FINER = 12  # how many times shorter a trailing best arm's leaps are, with `is_careful`
_SETTING_UP = 150  # the leaps that take as long as starting a bin and weighting it


class Unsuitable(Exception):
    """Leaps cannot stand in for the policy, for the reason in the message."""


def compares_arms(policy: Policy) -> bool:
    """Return whether a rival's good luck may help to starve the best arm, as in an elimination.

    An index forgets such luck, since that rival is then pulled more.
    """
    return not (isinstance(policy, IndexPolicy) or policy.is_normal_limit)


class LeapBins(NamedTuple):
    """Bins to run. `behind` and `laws` have a row for each bin, and a column for each arm."""

    arrivals: Array  # the subjects that each can expect
    level: Array  # its best arm's true score
    behind: Array  # how far each arm's true score trails that
    laws: Keys  # each arm's place in the table of laws

    @property
    def leads(self) -> Array:
        """How far each bin's best arm is ahead of the next worse one. It is infinite if all tie."""
        return np.where(self.behind > 0, self.behind, np.inf).min(axis=1)

    def take(self, rows: Keys) -> "LeapBins":
        return LeapBins(self.arrivals[rows], self.level[rows], self.behind[rows], self.laws[rows])


class Pulls(NamedTuple):
    """Weighted pulls by bin, arm and part, and whether the policy drew random numbers."""

    counts: Array
    has_drawn: bool


class Leaper(NamedTuple):
    """A policy that is run in leaps, on a table of laws.

    `planned` is the number of subjects that the policy is told a bin can expect. With `is_centred`
    it sees the estimates less the best true score, so that no gap is lost in rounding. With
    `seeks_starved` a run ends once it can no longer starve, and hurries while it does. With
    `is_careful` a trailing best arm takes shorter leaps, so that few of its lows are leapt over.
    """

    rule: Rule
    table: NDArray[Any]
    planned: float
    step: float
    is_centred: bool = True
    has_noise: bool = True
    seeks_starved: bool = False
    is_careful: bool = False

    def leaps_for(self, bins: LeapBins) -> Array:
        """Return about how many leaps it takes to run each bin, both plain and tilted."""
        if not self.step:
            return _SETTING_UP + bins.arrivals
        pulls, hurried = bins.arrivals, 0 * bins.arrivals
        if self.seeks_starved:
            safe = SAFE_PULLS * (1 + (self.table["deviation"].mean() / bins.leads) ** 2)
            pulls, hurried = np.minimum(pulls, safe), np.log(pulls) / math.log1p(HURRIED_STEP)
        for_each_arm = (np.log1p(self.step * pulls) + 1) / self.step
        return _SETTING_UP + hurried + 2 * self.rule.arms * for_each_arm

    def _state(self, table: NDArray[Any], rng: np.random.Generator) -> Leaping:
        policy = self.rule.policy
        state = new(
            Leaping,
            step=self.step,
            trailing_step=self.step / _FINER if self.is_careful else self.step,
            is_centred=self.is_centred,
            has_noise=self.has_noise,
            is_normal_limit=policy.is_normal_limit,
            may_rotate="%" in policy.fields_read and not policy.states_chances,
            seeks_starved=self.seeks_starved,
            reads_variances=policy.needs_variances,
            lowest=(table["score"] + table["lowest"]).min(),
            highest=(table["score"] + table["highest"]).max(),
        )
        state.chances.generators[:] = random.new_state(rng).tolist()
        state.ladder.can_end = not self.seeks_starved
        if policy.needs_variances and not policy.is_normal_limit:
            state.ladder.gathering = _GATHERING
        if compares_arms(policy):
            state.ladder.pairing = _PAIRING
        return state

    def pulls(self, bins: LeapBins, rng: np.random.Generator) -> Pulls:
        """Run each bin on exactly its `arrivals`, and return an unbiased draw of its pulls.

        A user's formula meets states here that no exact run has, so its failure is `Unsuitable`.
        """
        try:
            return self._pulls(bins, rng)
        except Exception as error:
            if not is_foreign(self.rule.policy):
                raise
            reason = str(blamed(error)).rstrip(".") or type(error).__name__
            raise Unsuitable(f"{self.rule.policy.name} failed in leaps: {reason}") from None

    def _pulls(self, bins: LeapBins, rng: np.random.Generator) -> Pulls:
        policy, arms = self.rule.policy, self.rule.arms
        table = self.table
        if policy.is_normal_limit:
            # Skew adds a few pulls to a bin. In a vast one its rough treatment could only mislead.
            table = made_normal(table, keeps_skew=self.planned < _SKEWED_UP_TO)
        generators, constants = random.new_state(rng), policy_constants(self.rule, self.planned)
        run, state = new(Run, arms=arms, generators=generators), self._state(table, rng)
        by_chances = self.step > 0 and policy.states_chances
        chooser = policy.chance_chooser() if by_chances else policy.chooser(constants)
        calls.link_policy(run, chooser, constants)
        kinds = array_of(Walker), array_of(ArmLaw), "i8[:, ::1]", "f8[:, ::1]", "f8[:, :, ::1]"
        run_bins = entry(loop.run_bins, "void", Run, Leaping, *kinds)

        rows = np.ascontiguousarray(np.column_stack([bins.arrivals, bins.level, bins.behind]))
        laws, out = np.ascontiguousarray(bins.laws), np.zeros((len(rows), arms, 2))
        size = math.ceil(_LEAPS_PER_CALL / self.leaps_for(bins).mean())
        try:
            for first in range(0, len(rows), size):
                part = slice(first, first + size)
                run_bins(run, state, zeros(Walker, arms), table, laws[part], rows[part], out[part])
        finally:
            entry(loop.release, "void", Run)(run)
        return Pulls(out, bool((np.asarray(run.generators) != generators).any()))
