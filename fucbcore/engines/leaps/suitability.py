"""Whether leaps can stand in for a policy's single steps, and up to how many subjects a bin.

A user's policy is tried out, since nothing that its class declares says what its code does.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.engines.leaps.leaper import LeapBins, Leaper, Unsuitable
from fucbcore.engines.sequential.runner import Rule
from fucbcore.plugins.guards import is_uncompiled
from fucbcore.plugins.user_code import is_foreign

FARTHEST_POWER = 120  # leaps go up to 10 to this power, in subjects a bin
_MOST_ARMS = 16  # the work grows with their square
_COMPARED_SIZE, _COMPARED_GAPS = 2e5, (0.03, 0.3, 1.0)  # gaps as shares of the scores' range
_TOLERANCE = 0.06
_SAFE_POWERS = 5  # of ten, by which rounding begins to tell before it plainly shows
# What a formula can reach besides the counts, the estimates, the variances and its own notes.
_NOT_KEPT = {
    "sum_of_f", "sum_of_g", "first", "second", "squared_deviations", "tree", "window", "outcomes",
    "store", "in_order", "spread", "key", "bins", "queries",
}  # fmt: skip


class Suitability(NamedTuple):
    """How a policy is to be run in leaps, and the power of ten up to which its formulas hold."""

    rule: Rule
    is_centred: bool = True
    farthest_power: int = FARTHEST_POWER


def leaping_rule(rule: Rule) -> Rule:
    """Return the rule that is run in leaps for this one, or raise `Unsuitable` if none can be."""
    policy = rule.policy.for_leaps()
    if policy.reads == "outcomes":
        raise Unsuitable(f"{policy.name} reads the outcomes themselves, which leaps do not keep")
    if rule.arms > _MOST_ARMS:
        raise Unsuitable(f"leaps take too long with more than {_MOST_ARMS} arms")
    if is_uncompiled() and is_foreign(policy):
        raise Unsuitable("leaps take too long with debug=true")
    own, larger = (policy.constants(rule.target, rule.arms, size) for size in (1e3, 1e4))
    if any(np.size(larger.get(key, 0)) > 2 * np.size(value) for key, value in own.items()):
        raise Unsuitable(f"{policy.name}'s constants grow with the bin, and leaps need vast bins")
    if fields := sorted(policy.fields_read & _NOT_KEPT - own.keys()):
        raise Unsuitable(f"{policy.name} reads `{fields[0]}`, which leaps do not keep")
    return rule._replace(policy=policy)


class _Trials:
    """Runs of a policy in made-up bins, in which all arms but the best are about equal.

    Every arm has the law that is number `law` in the table.
    """

    def __init__(self, rule: Rule, table: NDArray[Any], law: int) -> None:
        self._rule, self._table, self._law = rule, table, law
        self.deviation, self._level = table[self._law][["deviation", "score"]].tolist()
        self.depth = self._level - float((table["score"] + table["lowest"]).min())

    def worse_pulls(
        self, size: float, gaps: Array, best: int = -1, nudge: float = 0, **how: Any
    ) -> tuple[Array, bool]:
        """Return the worse arms' pulls in a bin for each gap, and whether the policy drew."""
        # The worse arms differ a little, so that rounding never decides between them.
        worse = np.outer(gaps, 1 - np.arange(self._rule.arms - 1) / (50 * math.pi))
        behind = np.insert(worse, best % self._rule.arms, 0, axis=1)
        facts = np.full(len(gaps), size), np.full(len(gaps), self._level + nudge * self.depth)
        bins = LeapBins(*facts, behind, np.full(behind.shape, self._law))
        pulls = Leaper(self._rule, self._table, size, **how).pulls(bins, np.random.default_rng(0))
        return (pulls.counts.sum(axis=2) * (behind > 0)).sum(axis=1), pulls.has_drawn


def _require_steady_cost(trials: _Trials, rule: Rule) -> None:
    """Raise `Unsuitable` if a choice takes longer in a larger bin, since leaps would never end."""

    def seconds(size: float) -> float:
        start = time.thread_time()
        trials.worse_pulls(size, np.full(2, 1e-3 * trials.depth), step=0.2, is_centred=False)
        return time.thread_time() - start

    seconds(100)  # which compiles
    small = seconds(1e3)
    if all(seconds(3e6) > 30 * small for _ in range(2)):
        raise Unsuitable(f"{rule.policy.name} takes longer to choose, the more subjects a bin has")


def _require_like_steps(trials: _Trials, rule: Rule) -> None:
    """Raise `Unsuitable` unless leaps give the pulls that single steps give, with no noise."""
    name, gaps = rule.policy.name, 0.9 * trials.depth * np.array(_COMPARED_GAPS)
    how = {"is_centred": False, "has_noise": False}
    single, has_drawn = trials.worse_pulls(_COMPARED_SIZE, gaps, step=0, **how)
    if has_drawn and not rule.policy.states_chances:
        raise Unsuitable(f"{name} draws at random, and has no `arm_chance` to say how")
    leaped = trials.worse_pulls(_COMPARED_SIZE, gaps.repeat(32), step=0.01, **how)[0]
    leaped = leaped.reshape(len(gaps), -1)
    noise = 5 * np.sqrt(single + leaped.mean(axis=1)) if has_drawn else 0
    if (np.abs(single - leaped.mean(axis=1)) <= _TOLERANCE * single + noise + 2).all():
        return
    if rule.policy.states_chances:
        raise Unsuitable(f"{name}.arm_chance does not give the chances with which `choose` draws")
    raise Unsuitable(
        f"{name} chooses otherwise when an arm gets many subjects at once, as a rule does that "
        "counts its calls, acts on every k-th subject, or turns on exact counts"
    )


def _ignores_the_level(trials: _Trials) -> bool:
    """Return whether the policy chooses alike when all estimates are shifted."""
    gaps = trials.deviation * np.geomspace(0.01, 0.5, 64)
    plain = trials.worse_pulls(1e4, gaps, step=0.05, is_centred=False)[0]
    try:
        centred = trials.worse_pulls(1e4, gaps, step=0.05, is_centred=True)[0]
    except Unsuitable:  # such as the logarithm of an estimate below 0
        return False
    return bool(np.isclose(plain, centred).mean() > 0.9)


def _farthest_power(trials: _Trials, *, is_centred: bool) -> int:
    """Return the power of ten up to which rounding leaves the policy's choices alone.

    The gap shrinks with the noise. Once a formula has lost it, the worse arm's pulls stop growing
    with the bin, or depend on the order of the arms. Before that, a formula that reads the
    estimates' level begins to choose otherwise when the level is nudged.
    """
    how, logs = {"step": 0.2, "is_centred": is_centred, "has_noise": False}, []
    for power in range(8, FARTHEST_POWER + 3, 2):
        gaps = np.full(4, 10 * (trials.deviation or trials.depth) / 10 ** (power / 2))
        try:
            both = [trials.worse_pulls(10.0**power, gaps, best, **how)[0] for best in (0, -1)]
            nudge = 0 if is_centred else 1e-9
            nudged = trials.worse_pulls(10.0**power, gaps, -1, nudge, **how)[0]
        except Unsuitable:
            return power - _SAFE_POWERS
        if not np.isclose(both[-1], nudged, rtol=1e-4).any():
            return power
        logs.append(np.log10(np.mean(both, axis=1) + 1))
        slopes = np.diff(np.mean(logs[-3:], axis=1)) / 2
        has_stalled = len(slopes) == 2 and slopes[1] < slopes[0] / 2 and slopes[0] > 0.9
        if has_stalled or abs(np.ptp(logs[-1]) - np.ptp(logs[0])) > 0.3:
            return power - _SAFE_POWERS
    return FARTHEST_POWER


def suitability(rule: Rule, table: NDArray[Any]) -> Suitability:
    """Return how to run a rule in leaps on these laws, or raise `Unsuitable`."""
    rule = leaping_rule(rule)
    if not is_foreign(rule.policy):
        return Suitability(rule)
    ends = table["deviation"].argmax(), table["score"].argmin(), table["score"].argmax()
    trials, *others = (_Trials(rule, table, int(law)) for law in ends)
    _require_steady_cost(trials, rule)
    _require_like_steps(trials, rule)
    is_centred = all(map(_ignores_the_level, (trials, *others)))
    return Suitability(rule, is_centred, _farthest_power(trials, is_centred=is_centred))
