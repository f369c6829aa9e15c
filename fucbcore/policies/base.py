"""What every policy knows, and the first round that they share."""

from typing import Any, ClassVar, Literal

from fucbcore.checks import Component, Unsupported
from fucbcore.compiled.cache import SLOT, bind, inline
from fucbcore.compiled.memory import Record, record_at
from fucbcore.compiled.records import BIN, RUN, Constants, arm_of
from fucbcore.functionals import Functional

CHOOSE = "int64(int64, int64)"

LAYOUT = FIRST_ROUND = choose = SLOT


@inline
def beats(value: float, best: float) -> bool:
    """Values within rounding of each other tie, and a tie goes to the lower arm."""
    return value > best + 1e-13 * abs(best)


@inline
def load(arm: Record) -> float:
    return arm.count + arm.pending


@inline
def least_used(run: Record, bin_: Record) -> int:
    chosen = 0
    for index in range(1, run.arms):
        if load(arm_of(bin_, index)) < load(arm_of(bin_, chosen)):
            chosen = index
    return chosen


@inline
def highest_score(run: Record, bin_: Record) -> int:
    chosen, best = 0, arm_of(bin_, 0).score
    for index in range(1, run.arms):
        score = arm_of(bin_, index).score
        chosen, best = (index, score) if beats(score, best) else (chosen, best)
    return chosen


def _choose(run_address: int, bin_address: int) -> int:
    run, bin_ = record_at(run_address, RUN), record_at(bin_address, BIN)
    # Counting awaited outcomes too, the first round goes on in turn until every arm has reported.
    if FIRST_ROUND and bin_.unseen > 0:
        return least_used(run, bin_)
    return choose(run, bin_, record_at(run.policy, LAYOUT))


class Policy(Component):
    """A rule that picks an arm within one bin. A subclass defines `choose`."""

    # What it needs of each arm: the plug-in value, the outcomes themselves, or nothing.
    reads: ClassVar[Literal["estimates", "outcomes", "nothing"]] = "estimates"
    # Whether each arm is tried once before `choose` is asked.
    first_round: ClassVar[bool] = True

    @staticmethod
    def choose(run: Record, bin_: Record, p: Record) -> int:
        """The arm for the newest subject, whom `bin_.arrivals` includes. Compiled by numba."""
        raise NotImplementedError

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        """What formulas read as `p.name`. Raises `Unsupported` where the policy is not valid.

        `per_bin` is the number of subjects that a bin can expect, if that is known.
        """
        return {}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        """Roughly c, if an arm that is worse by g gets (c / g)^2 pulls. Only steers sampling."""
        return functional.width

    def can_starve(self, functional: Functional) -> bool:
        """Whether a rare bin gives up on its best arm, at a cost that most replications miss."""
        return False

    def step_seconds(self, functional: Functional, arms: int, per_bin: float) -> float:
        """Rough cost of one subject, for planning work."""
        return 4e-9 * arms + functional.update_seconds(per_bin / 2)

    def bind_choose(self, constants: Constants) -> Any:
        return bind(
            _choose,
            LAYOUT=constants.layout,
            FIRST_ROUND=self.first_round,
            choose=self.choose,
        )

    def pack(self, functional: Functional, arms: int, per_bin: float | None) -> Constants:
        return Constants({"arms": arms} | self.constants(functional, arms, per_bin))

    def require_horizon(self, per_bin: float | None) -> float:
        if per_bin is None:
            raise Unsupported(
                f"{self.name} plans for the number of subjects in a bin, so it needs a fixed "
                "partition and a known `horizon`."
            )
        return max(per_bin, 1.0)
