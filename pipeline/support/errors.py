"""How a command ends when it cannot go on: one message, no traceback, a non-zero exit."""

import _thread
import atexit
import contextlib
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn


class SweepError(ValueError):
    """A failure whose message is all that the user needs."""

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows."""
        return [f"Error: {self}"]


CommandError = SweepError  # as the stages know it


class CellsFailed(SweepError):
    """`failures` says what went wrong in each. `results` has the other cells, if there are any."""

    def __init__(self, failures: Sequence[str], results: Any = None) -> None:
        super().__init__(failures)
        self.failures, self.results = failures, results

    def __str__(self) -> str:
        return "\n".join(self.failures)


class Terminated(KeyboardInterrupt):
    """By the signal that is its argument, as when a scheduler preempts a job."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does, unless the program handles or ignores them itself."""
    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [one for one in known if is_main and signal.getsignal(one) == signal.SIG_DFL]

    received, usual_hook = 0, sys.unraisablehook

    def handle(number: int, _: object) -> None:
        nonlocal received
        if not received:  # a second one would cut the cleaning up short
            received = number
            raise Terminated(number)

    def try_again(lost: Any) -> None:
        """Python drops what is raised within a finaliser, or around a fork."""
        nonlocal received
        if not isinstance(lost.exc_value, Terminated):
            return usual_hook(lost)
        received = 0
        threading.Timer(0.05, _thread.interrupt_main, lost.exc_value.args).start()

    for one in taken:
        signal.signal(one, handle)
    sys.unraisablehook = try_again if taken else usual_hook
    try:
        yield
    except KeyboardInterrupt:
        if received:  # Ray raises a plain one in place of ours
            raise Terminated(received) from None
        raise
    finally:
        sys.unraisablehook = usual_hook
        for one in taken:
            signal.signal(one, signal.SIG_DFL)


def exit_code(run: Callable[[], object]) -> int:
    try:
        run()
    except CellsFailed as error:
        for failure in error.failures:
            print(f"Error: {failure}", file=sys.stderr)
        return 1
    return 0


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def one_line(error: BaseException | str, limit: int = 600) -> str:
    text = " ".join(str(error).split())
    return text if len(text) <= limit else text[:limit] + " ..."


def with_kind(error: BaseException) -> str:
    """For an exception from a user's code, whose message alone may say little."""
    return f"{type(error).__name__}: {one_line(error)}"


def program(module: str) -> str:
    """The name by which a command was called."""
    return sys.argv[0] if sys.argv[0].startswith("fucb ") else f"python -m {module}"


def run_command(command: Callable[[], int | None]) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the terminal
    # Looking for garbage among the libraries' objects would take a second, and as much at the end.
    gc.set_threshold(50_000, 20)
    atexit.register(gc.freeze)
    try:
        with interruptible():
            sys.exit(command())
    except CommandError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:  # whoever was reading, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        sys.exit(
            f"Error: {error}. Earlier results are intact; mend this and run the command again."
        )
    except KeyboardInterrupt as error:
        print("\nInterrupted. Finished work is kept: the same command resumes it.", file=sys.stderr)
        sys.exit(128 + (error.args[0] if isinstance(error, Terminated) else signal.SIGINT))
