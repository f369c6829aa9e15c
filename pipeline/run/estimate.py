"""The time and memory that a whole command will take, and the words that announce them.

`python -m benchmarks estimates` sets these against real commands.
"""

from typing import NamedTuple

from pipeline.run.progress import duration, memory_size

RAY_START_SECONDS = 4.0
WORKER_BYTES = 3e8  # before it simulates anything
_IMPORT_SECONDS, _WORKER_START_SECONDS, _REPORT_SECONDS, _TRACKING_SECONDS = 2.0, 3.0, 3.0, 1.0
_DRIVER_SECONDS_PER_CELL, _DRIVER_SECONDS_PER_ROW = 0.02, 2e-6
_DRIVER_BYTES, _RAY_BYTES, _REPORT_BYTES, _TRACKING_BYTES = 2.5e8, 3e8, 2e8, 2e8
_BYTES_PER_CELL, _BYTES_PER_ROW = 1.5e5, 1500


class Setup(NamedTuple):
    """Where a command's tasks run, and which steps follow them.

    `workers` is None on a cluster whose size is not known.
    """

    workers: int | None
    uses_ray: bool = False
    is_local: bool = True
    report: bool = False
    tracking: bool = False


class Demand(NamedTuple):
    """What a sweep asks of the driver and the workers.

    `longest` is the time of the longest chain of tasks, and `memory` is that of the largest task.
    """

    cells: int
    rows: int
    cpu_seconds: float
    longest: float
    memory: float
    tasks: int

    @property
    def driver_seconds(self) -> float:
        """The time that the driver needs for these cells, however many workers there are."""
        return self.cells * _DRIVER_SECONDS_PER_CELL + self.rows * _DRIVER_SECONDS_PER_ROW

    def closing_seconds(self, setup: Setup) -> float:
        """Return the time of all that follows the last task."""
        others = _REPORT_SECONDS * setup.report + _TRACKING_SECONDS * setup.tracking
        return self.driver_seconds / 3 + others

    def seconds(self, setup: Setup) -> float:
        """Return the real time of the whole command, on one worker if their number is not known."""
        starting = _IMPORT_SECONDS
        if setup.uses_ray:
            starting += RAY_START_SECONDS + _WORKER_START_SECONDS
        working = max(self.cpu_seconds / (setup.workers or 1), self.longest)
        return starting + self.driver_seconds * 2 / 3 + working + self.closing_seconds(setup)

    def memory_here(self, setup: Setup) -> float:
        """Return the bytes that all of the command's processes on this machine need together."""
        size = _DRIVER_BYTES + self.cells * _BYTES_PER_CELL + self.rows * _BYTES_PER_ROW
        size += _REPORT_BYTES * setup.report + _TRACKING_BYTES * setup.tracking
        if not setup.uses_ray:
            return size + self.memory
        if not setup.is_local:
            return size
        busy = min(setup.workers or 1, self.tasks)
        return size + _RAY_BYTES + busy * (WORKER_BYTES + self.memory)

    def time_text(self, setup: Setup) -> str:
        """Return the time of the whole command in words, with the cores that it assumes."""
        if setup.workers is None:
            return f"{duration(self.seconds(setup))} of CPU time"
        cores = f"{setup.workers} cores" if setup.workers > 1 else "1 core"
        return f"{duration(self.seconds(setup))} on {cores}"

    def memory_text(self, setup: Setup) -> str:
        """Return the sentence that says what the time covers, and gives the memory."""
        where = "" if setup.is_local else " here"
        return (
            f"That is for the whole command. It needs about {memory_size(self.memory_here(setup))} "
            f"of memory{where}, and its largest task about {memory_size(self.memory)}."
        )
