"""Tasks in the command's own process, for work that is too short to pay for starting Ray."""

import contextlib
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from fucbcore.plugins.guards import is_uncompiled
from fucbcore.plugins.user_code import blamed
from pipeline.run import worker
from pipeline.run.estimate import RAY_START_SECONDS
from pipeline.run.plan import Task
from pipeline.run.ray import shipping
from pipeline.run.ray.dispatch import Finished
from pipeline.run.time_limit import OutOfTime, TimeLimit, is_overdue
from pipeline.support import lookout
from pipeline.support.errors import abridged
from pipeline.support.stopwatch import Reading, Stopwatch, watched

_LONGEST_SECONDS = 2 * RAY_START_SECONDS  # in all, before Ray takes over


class _HandOver(Exception):
    """The present task holds up the others, and is to be done on Ray."""


def _lock_warning(task: Task) -> str:
    """Return the warning for a task that keeps every other thread from running."""
    return (
        f"Warning: the cell {abridged(task.cell.label)} is held up in compiled code that Python "
        "cannot interrupt. If that never ends, press Ctrl-C and add backend=ray, so that the "
        "other cells run and limits.replication_hours can stop this one."
    )


class InProcess:
    """A runner of one task after another, each under the time limit.

    An estimate can be far too low, above all for a user's own code. So if it `may_hand_over`, it
    stops once it has worked for long, and leaves the other tasks to Ray.
    """

    def __init__(self, failed: Mapping[str, str], limit: TimeLimit, *, may_hand_over: bool) -> None:
        self._failed, self._limit, self.may_hand_over = failed, limit, may_hand_over
        self._seconds = 0.0

    def _outcome(
        self, task: Task, leave_word: Callable[[str], None], *, keeps_others_waiting: bool
    ) -> Any:
        """Return a task's result or its exception, or raise `_HandOver`."""
        cell, stopwatch, warning = task.cell, Stopwatch(), _lock_warning(task)

        def work() -> Any:
            return worker.run_task(cell.simulation, cell.seed, *task.work, stopwatch)

        def look(reading: Reading) -> None:
            leave_word(warning)
            self._limit.judge(cell.label, task.described, task.seconds, reading)
            is_in_the_way = keeps_others_waiting and is_overdue(reading.step_seconds, task.seconds)
            if self.may_hand_over and is_in_the_way and shipping.can_be_sent(cell):
                raise _HandOver

        if is_uncompiled():  # a debugger needs this thread, the time, and the exceptions
            return work()
        leave_word(warning)
        try:
            return watched(work, stopwatch, look)
        except _HandOver:
            raise
        except OutOfTime as error:
            return error
        except (Exception, SystemExit) as error:  # one cell's failure must not stop the others
            return blamed(error).with_traceback(None)  # whose frames hold the run's memory
        finally:
            leave_word("")
            self._seconds += stopwatch.reading.seconds

    def finished(self, waiting: deque[Task]) -> Finished:
        """Yield each task with its result or its exception. Those left for Ray stay `waiting`."""
        is_theirs = any(task.cell.user_classes for task in waiting)
        watch = lookout.posted() if is_theirs else contextlib.nullcontext(lambda _: None)
        with watch as leave_word, contextlib.suppress(_HandOver):
            while waiting and not (self.may_hand_over and self._seconds > _LONGEST_SECONDS):
                if (task := waiting[0]).cell.id in self._failed:
                    waiting.popleft()
                    continue
                has_others = any(other.cell is not task.cell for other in waiting)
                outcome = self._outcome(task, leave_word, keeps_others_waiting=has_others)
                yield waiting.popleft(), outcome
