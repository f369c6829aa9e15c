"""Treatment allocation for real subjects, one at a time or from a table."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fucbcore import checks
from fucbcore.checks import InvalidInput, InvalidValue, Unsupported
from fucbcore.covariates import Covariates, Space
from fucbcore.engines.python_runner import new_runner
from fucbcore.engines.runner import BinState, Rule, expected_per_bin, policy_constants
from fucbcore.functionals import Functional
from fucbcore.grids import Keys
from fucbcore.laws import Array
from fucbcore.partitions import Doubling, Partition, Single
from fucbcore.policies import FUCB, Policy, PythonPolicy
from fucbcore.population import MOST_ARMS


def _within(key: str, value: ArrayLike, low: float, high: float) -> Array:
    """A private copy of the value, whose entries all lie in [low, high]."""
    allowed = f"numeric, and from {low:g} to {high:g}"
    try:
        if np.asarray(value).dtype.kind in "USc":
            raise TypeError
        array = checks.float_array(value)
    except (TypeError, ValueError):
        raise InvalidValue(key, value, allowed) from None
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        where = tuple(int(index) for index in np.argwhere(outside)[0])
        raise InvalidValue(f"{key}{list(where) or ''}", float(array[where]), allowed)
    return array


class Allocator:
    """Assigns arms, numbered from 0, to subjects whose covariates lie in [0, 1].

    `horizon` is the planned number of subjects, which some policies and partitions need. `seed`
    drives a randomised policy. `delay` and `batch` hold back outcomes in `replay`; in live use an
    outcome simply counts from when it is observed. A call that raises leaves the state unchanged.
    """

    def __init__(
        self,
        functional: Functional,
        partition: Partition,
        arms: int = 2,
        policy: Policy | None = None,
        *,
        horizon: int | None = None,
        seed: int = 0,
        delay: int = 0,
        batch: int = 1,
    ) -> None:
        policy = FUCB() if policy is None else policy
        parts = ("functional", functional, Functional), ("partition", partition, Partition)
        for key, part, kind in (*parts, ("policy", policy, Policy)):
            if not isinstance(part, kind):
                raise InvalidValue(key, part, f"an instance of a {kind.__name__} class")
        if isinstance(partition, Doubling):
            raise Unsupported("An Allocator does not restart. With no known horizon, use Adaptive.")
        policy.check_partition(partition)
        if partition.d is None and not isinstance(partition, Single):
            raise InvalidValue("partition.d", None, "the number of covariates, for an Allocator")
        self._rule = Rule(
            policy,
            functional,
            checks.whole("arms", arms, at_least=2, at_most=MOST_ARMS),
            checks.whole("delay", delay, at_least=0),
            checks.whole("batch", batch, at_least=1),
        )
        self._partition = partition
        self._horizon = None if horizon is None else checks.whole("horizon", horizon, at_least=1)
        self._seed = checks.whole("seed", seed, at_least=0)
        self._start()

    def _start(self, d: int | None = None) -> None:
        self._d = self._partition.d or d
        bins = self._partition.bins(self._horizon, Space(self._d or 0, Covariates()), gamma=1.0)
        rng = np.random.default_rng(self._seed)
        policy_constants(self._rule, expected_per_bin(bins, self._horizon))
        self._runner: Any = None  # a Python policy may have to wait for a subject to tell it d
        if self._d or not isinstance(self._rule.policy, PythonPolicy):
            self._runner = new_runner(
                self._rule, bins, self._d or 0, self._horizon, rng, inspect=True, singly=True
            )
        self._calls: list[tuple[str, Array, Any, Any]] = []

    def _all_or_nothing(self, step: str, x: Array, *arguments: Any) -> Any:
        try:
            if self._runner is None:
                self._start(checks.whole("the number of covariates", x.shape[-1], at_least=1))
            return getattr(self._runner, step)(x, *arguments)
        except Exception:  # a formula that raises leaves its step half done
            self.restore(self.log)
            raise

    def _point(self, x: ArrayLike) -> Array:
        point = np.atleast_1d(_within("x", x, 0, 1))
        if point.ndim != 1 or self._d not in (None, point.size):
            raise InvalidValue("x", x, f"the d={self._d} covariates of one subject")
        return point

    def assign(self, x: ArrayLike) -> int:
        """The arm for a new subject, whose outcome is awaited from now on."""
        point = self._point(x)
        arm = self._all_or_nothing("assign", point)
        self._calls.append(("assign", point, arm, None))
        return arm

    def observe(self, x: ArrayLike, arm: int, y: float) -> None:
        """Record an outcome, in any order. One that was never assigned counts as past data."""
        point, outcome = self._point(x), _within("y", y, *self._rule.target.support)
        arm = checks.whole("arm", arm, at_least=0, at_most=self._rule.arms - 1)
        if outcome.ndim:
            raise InvalidValue("y", y, "one number")
        self._all_or_nothing("observe", point, arm, float(outcome))
        self._calls.append(("observe", point, arm, float(outcome)))

    def replay(self, xs: ArrayLike, ys: ArrayLike) -> Keys:
        """Treat subjects in order, where `ys[t, i]` is subject t's outcome under arm i."""
        points, potential = _within("xs", xs, 0, 1), _within("ys", ys, *self._rule.target.support)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or self._d not in (None, points.shape[1]):
            raise InvalidValue("xs.shape", points.shape, f"(subjects, {self._d or 'd'})")
        if potential.shape != (len(points), self._rule.arms):
            raise InvalidValue("ys.shape", potential.shape, f"({len(points)}, {self._rule.arms})")
        chosen = self._all_or_nothing("replay", points, potential)
        self._calls.append(
            ("replay", points, chosen.copy(), potential[np.arange(len(points)), chosen])
        )
        return chosen

    def bins(self) -> list[BinState]:
        """The visited bins, each with its corners and its arms' counts and estimates."""
        return self._runner.bins() if self._runner else []

    def _events(self) -> Iterator[dict[str, Any]]:
        for kind, x, arm, y in self._calls:
            rows = (
                zip(x, arm.tolist(), y.tolist(), strict=True) if kind == "replay" else [(x, arm, y)]
            )
            for point, chosen, outcome in rows:
                yield {"event": kind, "x": point.tolist(), "arm": chosen, "y": outcome}

    @property
    def log(self) -> list[dict[str, Any]]:
        """Every assignment and outcome so far, as plain data that JSON can hold."""
        return list(self._events())

    def restore(self, log: Iterable[Mapping[str, Any]]) -> Self:
        """Become the allocator that wrote `log`, which must have had the same arguments."""
        fresh = object.__new__(type(self))
        vars(fresh).update(vars(self))
        fresh._start()
        for position, event in enumerate(log):
            try:
                fresh._repeat(event["event"], event["x"], event["arm"], event.get("y"))
            except (InvalidInput, KeyError, TypeError) as error:
                raise InvalidInput(f"Entry {position} of the log, {event!r}: {error}") from None
        vars(self).update(vars(fresh))
        return self

    def _repeat(self, kind: str, x: Any, arm: int, y: Any) -> None:
        if checks.one_of("event", kind, ["assign", "observe", "replay"]) == "observe":
            return self.observe(x, arm, y)
        chosen = (
            self.assign(x) if kind == "assign" else self.replay([x], [[y] * self._rule.arms])[0]
        )
        if chosen != arm:
            raise InvalidInput(f"this allocator assigns arm {chosen}, so its arguments differ.")
        return None

    def __getstate__(self) -> dict[str, Any]:
        # The compiled state is raw memory, so a copy is rebuilt from the log.
        return vars(self) | {"_runner": None, "_calls": self.log}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.restore(state["_calls"])
