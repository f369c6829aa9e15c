"""The real time that a piece of work has taken, told to someone who can stop that work.

Work that hangs can report nothing. So it says when each step begins, and the watcher keeps time.
"""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from fucbcore.compiled.numba_internals import observing_compiler
from fucbcore.compiled.threads import Abandoned, abandon

T = TypeVar("T")
# Of quick steps, only one in this time is told. A step may so seem this much older than it is.
NOTICE_SECONDS = 0.25
_LOOK_SECONDS = 0.1


class Notice(NamedTuple):
    """Word that a step begins, with the seconds that the work's earlier steps have taken.

    `n` is the horizon if the step is a replication. Time stands still while the work compiles.
    """

    n: int | None = None
    earlier_seconds: float = 0
    is_compiling: bool = False


class Reading(NamedTuple):
    """How long some work has run in all and in its present step, whose horizon is `n`."""

    n: int | None
    seconds: float
    step_seconds: float


def reading_of(notice: Notice, age: float) -> Reading:
    """Return the times of work whose latest notice is `age` seconds old."""
    step = 0 if notice.is_compiling else age
    return Reading(notice.n, notice.earlier_seconds + step, max(step - NOTICE_SECONDS, 0))


class Stopwatch:
    """The working side's clock, which hands each notice to `tell`."""

    def __init__(self, tell: Callable[[Notice], object] = lambda _: None) -> None:
        self._tell = tell
        self._latest = Notice(), time.monotonic()  # one value, since another thread may read it

    def _send(self, n: int | None, is_compiling: bool) -> None:
        notice = Notice(n, self.reading.seconds, is_compiling)
        self._latest = notice, time.monotonic()
        self._tell(notice)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Time the work within this context, apart from its compiling."""
        self._send(None, False)
        with observing_compiler(lambda is_compiling: self._send(self.reading.n, is_compiling)):
            yield

    @property
    def reading(self) -> Reading:
        """The times so far, for a watcher in this same process."""
        notice, told_at = self._latest
        return reading_of(notice, time.monotonic() - told_at)

    def begin_replication(self, n: int) -> None:
        notice, told_at = self._latest
        if n != notice.n or time.monotonic() - told_at >= NOTICE_SECONDS:
            self._send(n, False)


def watched(work: Callable[[], T], stopwatch: Stopwatch, look: Callable[[Reading], object]) -> T:
    """Do some work in a thread of its own, and return its result or raise its exception.

    Meanwhile this thread stays free for Ctrl-C, and calls `look` with the time so far. If that
    raises an exception, the work is abandoned.
    """
    results: list[T] = []
    errors: list[BaseException] = []
    has_ended = threading.Event()

    def run() -> None:
        with contextlib.suppress(Abandoned):
            try:
                with stopwatch.running():
                    results.append(work())
            except BaseException as error:  # which is raised again below
                errors.append(error)
            has_ended.set()

    # As a daemon, a thread that hangs cannot keep Python from ending.
    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    try:
        thread.start()
        while not has_ended.wait(_LOOK_SECONDS):
            look(stopwatch.reading)
    except BaseException:
        abandon(thread)
        raise
    if errors:
        raise errors.pop()
    return results[0]
