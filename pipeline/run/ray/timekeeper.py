"""The driver's view of how long each task on Ray has been running."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from pipeline.run.ray import noticeboard
from pipeline.support.stopwatch import Notice, Reading, reading_of

_FORGETTING_SECONDS = 20  # after which the board is read anyway, so that it forgets ended tasks


class Ticket(NamedTuple):
    """The name of the noticeboard on which a task posts its steps, and its number there."""

    board: str
    number: int


class Timekeeper:
    """The owner of a noticeboard, which it reads without ever waiting for it."""

    def __init__(self, ray: Any, node: str | None, options: Mapping[str, Any]) -> None:
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        ray.cloudpickle.register_pickle_by_value(noticeboard)
        self._ray, self._name, self._numbers = ray, f"fucb-{uuid.uuid4().hex}", itertools.count()
        # Beside the driver, no loss of another node takes it along.
        place = NodeAffinitySchedulingStrategy(node, soft=True) if node else None
        actor = ray.remote(num_cpus=0, max_restarts=-1, **options)(noticeboard.Noticeboard)
        self._board = actor.options(name=self._name, scheduling_strategy=place).remote()
        self._answer: Any = None
        self._ended: list[int] = []
        self._asked_at = time.monotonic()

    def new_ticket(self) -> Ticket:
        return Ticket(self._name, next(self._numbers))

    def readings(self, running: Container[int], *, is_urgent: bool) -> dict[int, Reading]:
        """Return the times of the tasks that have started, if the board has answered by now.

        Asking costs the driver time, so it is seldom done unless it `is_urgent`.
        """
        posted = {}
        if self._answer is not None and self._ray.wait([self._answer], timeout=0)[0]:
            with contextlib.suppress(self._ray.exceptions.RayActorError):  # it is being restarted
                posted = self._ray.get(self._answer)
            self._answer, self._ended = None, [task for task in posted if task not in running]
        is_due = is_urgent or time.monotonic() - self._asked_at > _FORGETTING_SECONDS
        if self._answer is None and is_due:
            self._answer, self._asked_at = self._board.read.remote(self._ended), time.monotonic()
        return {
            task: reading_of(Notice(*notice), age)
            for task, (notice, age) in posted.items()
            if task in running
        }

    def close(self) -> None:
        self._ray.kill(self._board)
