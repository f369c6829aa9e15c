"""Ends what is left of our local Ray once the driver is gone, even if that was killed outright.

It runs as a script, and waits for the driver's end of its input to close.
"""

import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import psutil


@contextlib.contextmanager
def watching(folder: str) -> Iterator[None]:
    """Keep a watcher running that ends the Ray with this temporary folder when we are done."""
    command = [sys.executable, "-P", __file__]
    pipes: dict[str, Any] = {"stdin": PIPE, "stdout": DEVNULL, "stderr": DEVNULL}
    with Popen(command, start_new_session=True, **pipes) as child:
        assert child.stdin
        child.stdin.write(folder.encode())
        child.stdin.flush()
        yield


def _belongs(process: psutil.Process, folder: str) -> bool:
    """Return whether a process is part of the Ray with this temporary folder.

    Its command-line options show that, or its open logs once a title has replaced the options.
    """
    words = process.cmdline()
    if words and words[0].startswith("ray::"):
        return any(file.path.startswith(folder) for file in process.open_files())
    return any(word.startswith("--") and folder in word for word in words)


def _members(folder: str) -> Iterator[psutil.Process]:
    """Yield the processes of the Ray with this temporary folder, and their descendants."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if _belongs(process, folder):
                yield from [process, *process.children(recursive=True)]


def _clean_up(folder: str) -> None:
    """Kill the processes of the Ray with this temporary folder, and remove the folder."""
    while members := list(_members(folder + os.sep)):
        for process in members:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(members, timeout=0.2)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to every process
    if named := sys.stdin.buffer.read().decode():
        _clean_up(named)
