"""Work that takes far longer than its estimate: when it is named, and when it is ended."""

import math

from pipeline.run.progress import duration, say
from pipeline.support.stopwatch import Reading

# Estimates for a user's own code can be many times too low, and a first call imports libraries.
_TIMES_THE_ESTIMATE, _SLACK_SECONDS = 10, 15
_LEAST_FOR_OTHER_STEPS = 30  # seconds, however little a replication may take
_MOST_NAMED = 10


class OutOfTime(Exception):
    """A cell's failure by `limits.replication_hours`, shown as its message alone."""


def is_overdue(seconds: float, estimate: float) -> bool:
    """Return whether work that has taken so many seconds is far past its estimate."""
    return seconds > _TIMES_THE_ESTIMATE * estimate + _SLACK_SECONDS


class TimeLimit:
    """The judge of running work, which names each overdue cell once."""

    def __init__(self, replication_hours: float = math.inf) -> None:
        self._hours = replication_hours
        self._named: set[str] = set()

    @property
    def grace_seconds(self) -> float:
        """The time for which any task may run without being named or ended."""
        return min(self._hours * 3600, _SLACK_SECONDS)

    def allowed_seconds(self, reading: Reading, estimate: float) -> float:
        """Return how long the present step may take.

        A limit that suits a replication may be too short for a prediction or for a cell's checks.
        """
        if reading.n is not None:
            return self._hours * 3600
        return max(self._hours * 3600, _TIMES_THE_ESTIMATE * estimate + _LEAST_FOR_OTHER_STEPS)

    def judge(self, label: str, job: str, estimate: float, reading: Reading) -> None:
        """Raise `OutOfTime` if a cell's work is past the limit, or warn if it is overdue.

        `job` says what the work is, for a step that is no replication.
        """
        step = job if reading.n is None else f"a replication at n = {reading.n:,}"
        limit = f"limits.replication_hours={self._hours:g}"
        if reading.step_seconds > (allowed := self.allowed_seconds(reading, estimate)):
            raise OutOfTime(
                f"{step} was stopped after {duration(allowed)} by {limit}. Raise that limit, "
                "or find an endless loop with debug=true and Ctrl-C."
            )
        if is_overdue(reading.seconds, estimate) and label not in self._named:
            self._named.add(label)
            if len(self._named) <= _MOST_NAMED:
                others = " Further slow cells are not named." if self._is_full else ""
                say(
                    f"Warning: a task of the cell {label} has run for {duration(reading.seconds)}, "
                    f"against an estimate of {duration(estimate)}, and is now in {step}. If that "
                    f"never ends, {limit} will stop it.{others}"
                )

    @property
    def _is_full(self) -> bool:
        return len(self._named) == _MOST_NAMED
