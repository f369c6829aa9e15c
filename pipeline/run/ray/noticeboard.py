"""An actor on which workers post the step that they are in, since Ray does not say.

This module travels with the actor, so it must import nothing of ours.
"""

import time
from collections.abc import Iterable
from typing import Any


class Noticeboard:
    """The latest notice of each running task, by the task's number."""

    def __init__(self) -> None:
        self._latest: dict[int, tuple[Any, float]] = {}

    def post(self, task: int, notice: Any) -> None:
        self._latest[task] = notice, time.monotonic()

    def read(self, ended: Iterable[int]) -> dict[int, tuple[Any, float]]:
        """Forget the tasks that have ended, and return the others' notices with their ages.

        Ages are by this one clock, so the nodes' clocks need not agree.
        """
        for task in ended:
            self._latest.pop(task, None)
        now = time.monotonic()
        return {task: (notice, now - at) for task, (notice, at) in self._latest.items()}
