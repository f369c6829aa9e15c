"""Chance in front of a policy: fair draws, and a random start. Each arm's probability is known.

`drawn` is for compiled policies, and `PythonLottery` does the same for the others. A subject uses
one ticket from a stream of its own, which nothing that the policy does can shift.
"""

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import buffer, calls
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.records import Bin, Lottery, Run, arm_of

NOT_IMPOSED = -1
# In the start, an arm's odds fall by this factor for each subject that it is ahead. So arms stay
# level, no assignment is certain, and no probability is small enough to widen an interval much.
_AHEAD = 0.5


@inline
def _ticket(lottery: Lottery) -> float:
    """Return the lottery's next uniform draw, by Steele, Lea and Flood's SplitMix64."""
    bits = np.uint64(lottery.stream) + np.uint64(0x9E3779B97F4A7C15)
    lottery.stream = np.int64(bits)  # type: ignore[assignment]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inline
def _started(run: Run, bin_: Bin, ticket: float) -> tuple[int, float]:
    """Return an arm and its probability in the random start, which favours arms that are behind."""
    fewest, total = np.inf, 0.0
    for index in range(run.arms):
        fewest = min(fewest, arm_of(bin_, index).dealt)
    for index in range(run.arms):
        total += _AHEAD ** (arm_of(bin_, index).dealt - fewest)
    explore, arm, chance = run.lottery.explore, -1, 0.0
    while ticket >= 0 and arm < run.arms - 1:
        arm += 1
        odds = _AHEAD ** (arm_of(bin_, arm).dealt - fewest)
        chance = explore / run.arms + (1 - explore) * odds / total
        ticket -= chance
    return arm, chance


@device
def drawn(run: Run, bin_: Bin) -> int:
    """Return the newest subject's arm, and add its probability to `run.lottery.chances`."""
    lottery = run.lottery
    ticket, explore = _ticket(lottery), lottery.explore
    if lottery.has_start and bin_.unseen > 0:
        arm, chance = _started(run, bin_, ticket)
    else:
        choice = calls.choose(run, bin_)
        if not 0 <= choice < run.arms:
            return choice  # for the caller to refuse
        arm = min(int(ticket / explore * run.arms), run.arms - 1) if ticket < explore else choice
        chance = explore / run.arms + (1 - explore) * (arm == choice)
    if lottery.imposed != NOT_IMPOSED:
        arm = lottery.imposed
    arm_of(bin_, arm).dealt += 1
    buffer.extend(lottery.chances, 1)[0] = chance
    return arm


class PythonLottery:
    def __init__(self, arms: int, explore: float, stream: int) -> None:
        self._arms, self._explore, self._rng = arms, explore, np.random.default_rng(stream)
        self.dealt = np.zeros(arms)

    def started(self) -> tuple[Keys, Array]:
        """Return one subject's arm and its probability in the random start."""
        odds = _AHEAD ** (self.dealt - self.dealt.min())
        chances = self._explore / self._arms + (1 - self._explore) * odds / odds.sum()
        arm = np.searchsorted(np.cumsum(chances[:-1]), self._rng.random(1), side="right")
        return arm, chances[arm]

    def overruled(self, choices: Keys) -> tuple[Keys, Array]:
        """Return the choices with fair draws in place of some, and each arm's chance."""
        if not (explore := self._explore):
            return choices, np.ones(len(choices))
        tickets = self._rng.random(len(choices))
        fair = (tickets.clip(None, explore) / explore * self._arms).astype(np.int64)
        arms = np.where(tickets < explore, fair.clip(None, self._arms - 1), choices)
        return arms, explore / self._arms + (1 - explore) * (arms == choices)
