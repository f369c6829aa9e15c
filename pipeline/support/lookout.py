"""This module prints a warning on behalf of a process that has fallen silent.

A compiled loop that holds the interpreter's lock stops every thread, so none of them can say what
has happened. This file runs as a script beside such a process.
"""

import contextlib
import io
import os
import select
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator

_SILENT_SECONDS = 15


@contextlib.contextmanager
def posted() -> Iterator[Callable[[str], None]]:
    """Start a watching process, and give a function that hands it a warning.

    The watcher prints that warning if no other comes for 15 s. An empty one is never printed.
    """
    if os.name == "nt":  # which cannot wait on a pipe
        yield lambda _: None
        return
    command = [sys.executable, "-IS", __file__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as lookout:

        def leave_word(warning: str) -> None:
            assert lookout.stdin
            with contextlib.suppress(OSError):  # the work can do without a lookout
                lookout.stdin.write(" ".join(warning.split()).encode(errors="replace") + b"\n")

        try:
            yield leave_word
        finally:
            lookout.kill()  # a user's forked process may keep the pipe open


def _watch() -> None:
    """Print the latest line of the input once no other has followed it for long."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches this process too
    pipe, latest, silent_seconds = io.FileIO(sys.stdin.fileno()), b"", 0
    while True:
        if select.select([pipe], [], [], 1)[0]:
            if not (latest := pipe.readline()):
                return
            silent_seconds = 0
        else:
            silent_seconds += 1  # counted, so that the time of a suspended job is left out
        if silent_seconds == _SILENT_SECONDS and latest.strip():
            os.write(sys.stderr.fileno(), b"\n" + latest)


if __name__ == "__main__":
    _watch()
