"""What every policy knows, and the first round that they share."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

from fucbcore.base import checks
from fucbcore.base.caching import cached_property
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError, InvalidValue, Unsupported
from fucbcore.compiled import buffer
from fucbcore.compiled.cache import factory, inline
from fucbcore.compiled.calls import Choose
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm, Bin, Run, arm_of
from fucbcore.compiled.structs import Constants
from fucbcore.functionals import Functional
from fucbcore.partitions import Partition, Single
from fucbcore.plugins.guards import ARM, NUMBER, guarded
from fucbcore.plugins.user_code import fields_read_by

BY_CHANCES = -1  # in place of an arm, from a rule that has left every arm's chance in the run


@inline
def beats(value: float, best: float) -> bool:
    """Return whether a value is above the best so far by more than rounding."""
    return value > best + 1e-13 * min(abs(best), 1e300)


@inline
def leader(chosen: int, best: float, index: int, value: float) -> tuple[int, float]:
    """Return the leading arm and its value, once arm `index` is seen too.

    That is one step of Policy 1's min argmax, so a tie goes to the lower arm.
    """
    return (index, value) if (index == 0) | beats(value, best) else (chosen, best)


@inline
def highest_score(run: Run, bin_: Bin) -> int:
    """Return the lowest arm with the highest `score`."""
    chosen, best = 0, 0.0
    for index in range(run.arms):
        score = arm_of(bin_, index).score
        if math.isnan(score) and not run.failed:
            raise ValueError("an arm's `score` is NaN")
        chosen, best = leader(chosen, best, index, score)
    return chosen


@inline
def load(arm: Arm) -> float:
    """Return the subjects that an arm has had, whether or not their outcomes are in."""
    return arm.count + arm.pending


@inline
def least_used(run: Run, bin_: Bin) -> int:
    """Return the lowest arm with the fewest subjects."""
    chosen = 0
    for index in range(1, run.arms):
        if load(arm_of(bin_, index)) < load(arm_of(bin_, chosen)):
            chosen = index
    return chosen


@factory
def after_first_round(choose: Choose) -> Choose:
    """Return a rule that gives each arm in turn until all have an outcome, and then `choose`."""

    def chosen(run: Run, bin_: Bin, p: Record) -> int:
        # Policy 1's first case, N <= K. Counting awaited outcomes too, it goes on in turn until
        # every arm has reported.
        return least_used(run, bin_) if bin_.unseen > 0 else choose(run, bin_, p)

    return chosen


@factory
def _by_chances(arm_chance: Callable[[Run, Bin, int, Record], float]) -> Choose:
    def leave_chances(run: Run, bin_: Bin, p: Record) -> int:
        buffer.resize(run.lottery.chances, run.arms)
        chances, total = buffer.as_floats(run.lottery.chances), 0.0
        for index in range(run.arms):
            chances[index] = max(arm_chance(run, bin_, index, p), 0.0)
            total += chances[index]
        if not 0 < total < math.inf:
            raise CodeError("The policy's `arm_chance` must give chances that sum to 1.")
        for index in range(run.arms):
            chances[index] /= total
        return BY_CHANCES

    return leave_chances


class Policy(Component):
    """The base class for a compiled rule that picks an arm within one bin.

    Annotated attributes of a subclass are its parameters. It may also set `reads`, `first_round`
    and `can_starve`. For a rule in plain Python, see `PythonPolicy`.

    A subclass gives
    ----------------
    choose(run, bin_, p)
        A static method, which numba compiles. It returns the arm for the newest subject, and is
        asked once every arm has an outcome. `run.arms` is their number, `bin_.arrivals` is N, and
        `arm_of(bin_, i)` has an arm's `count`, `estimate` and `variance`.
    arm_chance(run, bin_, index, p)
        Optional, and also compiled. The chance that `choose` gives this arm. A policy that draws at
        random needs it to get a prediction and a limit.
    constants(self, functional, arms, per_bin)
        Optional. A dict of the numbers that the formulas read as `p.name`. `per_bin` is the number
        of subjects that a bin can expect, or None if that is unknown.

    Examples
    --------
    >>> from fucbcore.compiled.records import arm_of
    >>> class Leader(fucb.policies.Policy):
    ...     @staticmethod
    ...     def choose(run, bin_, p):
    ...         return int(arm_of(bin_, 1).estimate > arm_of(bin_, 0).estimate)
    >>> mean, one_bin = fucb.functionals.Mean(), fucb.partitions.Single()
    >>> allocator = fucb.Allocator(mean, one_bin, policy=Leader())
    >>> allocator.replay([[0.5]] * 5, [[0.1, 0.9]] * 5)
    array([0, 1, 1, 1, 1])
    """

    # What it needs of each arm: the plug-in value, the outcomes themselves, or nothing.
    reads: ClassVar[Literal["estimates", "outcomes", "nothing"]] = "estimates"
    # Whether each arm is tried once before `choose` is asked.
    first_round: ClassVar[bool] = True
    # A policy that reads the covariates itself has no use for a partition.
    uses_bins: ClassVar[bool] = True
    # Whether it stands in for another policy in leaps, on normal estimates with known variances.
    is_normal_limit: ClassVar[bool] = False
    # The optional libraries that one of our policies runs. Its stored results depend on them.
    _libraries: ClassVar[tuple[str, ...]] = ()

    def validate(self) -> None:
        checks.one_of("reads", self.reads, ["estimates", "outcomes", "nothing"])

    @cached_property
    def fields_read(self) -> frozenset[str]:
        """The names of all fields that the user's `choose` and `arm_chance` may read."""
        formulas = [self.choose, self.arm_chance] if self.states_chances else [self.choose]
        return frozenset().union(*map(fields_read_by, formulas))

    @property
    def needs_variances(self) -> bool:
        """Whether each arm's `variance` must be kept beside its estimate."""
        return self.reads == "estimates" and "variance" in self.fields_read

    @property
    def states_chances(self) -> bool:
        """Whether it has an `arm_chance` that was written for its `choose`, and not a parent's."""
        classes = (cls for cls in type(self).__mro__ if cls is not Policy)
        own = (vars(cls).keys() & {"choose", "arm_chance"} for cls in classes)
        return "arm_chance" in next(filter(None, own), ())

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        """Return the arm for the newest subject, whom `bin_.arrivals` includes.
        numba compiles it.
        """
        raise NotImplementedError

    @staticmethod
    def arm_chance(run: Run, bin_: Bin, index: int, p: Record) -> float:
        """Return the chance that `choose` gives this arm now. numba compiles it."""
        raise NotImplementedError

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        """Return what formulas read as `p.name`, or raise `Unsupported` if the policy is not valid.

        `per_bin` is the number of subjects that a bin can expect, if that is known.
        """
        return {}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        """Return about c, where an arm that is worse by g gets (c / g)^2 pulls.

        It only steers which bins are sampled, and so cannot bias a result.
        """
        return functional.width

    def can_starve(self, functional: Functional) -> bool:
        """Return whether rare bins give up on their best arm, which most replications miss."""
        return False

    def step_seconds(self, functional: Functional, arms: int, per_bin: float) -> float:
        """Return the rough cost of one subject, for planning work."""
        return 4e-9 * arms + functional.update_seconds(per_bin / 2)

    def model_cost(self, arms: int, dimensions: int, subjects: int) -> tuple[float, float]:
        """Return the rough seconds and bytes that a model of the covariates adds to a whole run."""
        return 0, 0

    def chooser(self, constants: Constants) -> Choose:
        """Return the whole rule within a bin, first round included, ready to be compiled."""
        choose = guarded(self, "choose", ARM)
        return after_first_round(choose) if self.first_round else choose

    def chance_chooser(self) -> Choose:
        """Return `chooser` as leaps need it of a policy that draws: with chances for an arm."""
        choose = _by_chances(guarded(self, "arm_chance", NUMBER))
        return after_first_round(choose) if self.first_round else choose

    def for_leaps(self) -> "Policy":
        """Return the policy that is run in leaps to predict this one, which is usually itself."""
        return self

    def pack(self, functional: Functional, arms: int, per_bin: float | None) -> Constants:
        """Return the record that formulas get as `p`."""
        return Constants({"arms": arms} | self.constants(functional, arms, per_bin))

    def check_partition(self, partition: Partition) -> None:
        if not (self.uses_bins or isinstance(partition, Single)):
            raise InvalidValue("partition", partition.name, f"Single, as {self.name} uses no bins")

    def require_horizon(self, per_bin: float | None) -> float:
        """Return the subjects that a bin can expect, or raise `Unsupported` if that is unknown."""
        if per_bin is None:
            raise Unsupported(
                f"{self.name} plans for the number of subjects in a bin, so it needs a fixed "
                "partition and a known `horizon`."
            )
        return max(per_bin, 1.0)
