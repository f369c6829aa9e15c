"""A second Python that loads a slow library on another core, while this process goes on."""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path
from types import TracebackType
from typing import Self

# It imports the same package as we did, wherever that came from. It is too short-lived to need
# garbage collection, which takes a third of a large import's time.
_START = """
import gc, signal, sys
gc.set_threshold(10**5, 50)
signal.signal(signal.SIGTERM, signal.SIG_DFL)  # which ends it, even if our caller ignores that
sys.path.insert(0, sys.argv[1])
"""
TRACKER = "from pipeline.tracking.process import serve; serve()"


class Child:
    """A Python process that runs `code`, and reads its orders from a pipe.

    If we die, the pipe closes, and that ends the child.
    """

    def __init__(self, code: str) -> None:
        # A pipe that nobody reads would fill up in a long sweep, and stop the child.
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-Pc", _START + code, Path(__file__).parents[2]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with contextlib.suppress(OSError), contextlib.closing(self._errors), self.process:
            self.process.terminate()

    def tell(self, line: str) -> None:
        """Send the child a line. If it has died, nothing is raised, and its answer shows that."""
        assert self.process.stdin
        with contextlib.suppress(OSError, ValueError):  # the pipe is broken, or closed
            print(line, file=self.process.stdin, flush=True)

    def answer(self) -> str:
        """Return the child's next line, or an empty string if it has died."""
        assert self.process.stdout
        return self.process.stdout.readline()

    def last_words(self) -> str:
        """Return the last line that the child has written to its standard error, if any."""
        self._errors.seek(0)
        return (self._errors.read().decode(errors="replace").strip().splitlines() or [""])[-1]
