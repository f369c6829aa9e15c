"""Ends a process that has been told to stop, and cannot.

Python acts on a signal only between two of its own steps, so a compiled loop that holds the
interpreter's lock would put that off for ever. But the signal's number is still written at once to
a pipe. This file runs as a script at the other end of that pipe.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Iterator

_GRACE_SECONDS = 8  # an orderly stop takes up to three
_DISMISSED = b"\0"  # which is no signal's number
INTERRUPTED = "Interrupted. Finished work is kept: the same command resumes it."


@contextlib.contextmanager
def enforcing(signals: Collection[int]) -> Iterator[None]:
    """Have this process killed if it is still within this context long after one of the signals."""
    if not signals or os.name == "nt":
        yield
        return
    numbers = map(str, map(int, (os.getpid(), *signals)))
    command = [sys.executable, "-IS", __file__, *numbers]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watcher:
        assert watcher.stdin
        os.set_blocking(watcher.stdin.fileno(), False)
        earlier = signal.set_wakeup_fd(watcher.stdin.fileno(), warn_on_full_buffer=False)
        if earlier != -1:  # an event loop needs it
            signal.set_wakeup_fd(earlier)
        try:
            yield
        finally:
            signal.set_wakeup_fd(earlier)
            with contextlib.suppress(OSError):  # a user's forked process may keep the pipe open
                os.write(watcher.stdin.fileno(), _DISMISSED)


@contextlib.contextmanager
def suspended() -> Iterator[None]:
    """Let no signal lead to a kill within this context, since a debugger may go on after one."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pipe = signal.set_wakeup_fd(-1)
    try:
        yield
    finally:
        signal.set_wakeup_fd(pipe)


def _watch(process: int, *signals: int) -> None:
    for number in signals:  # a scheduler sends them to every process
        signal.signal(number, signal.SIG_IGN)
    pipe, deadline = sys.stdin.fileno(), None
    while select.select([pipe], [], [], deadline and max(deadline - time.monotonic(), 0))[0]:
        if (received := os.read(pipe, 1)) in (b"", _DISMISSED):
            return
        if received[0] in signals and deadline is None:
            deadline = time.monotonic() + _GRACE_SECONDS
    if os.getppid() == process:
        with contextlib.suppress(OSError):  # the terminal may be gone
            print(f"\n{INTERRUPTED}", file=sys.stderr, flush=True)
        os.kill(process, signal.SIGKILL)


if __name__ == "__main__":
    _watch(*map(int, sys.argv[1:]))
