"""How a command ends when it cannot go on: one message, no traceback, a non-zero exit."""

import _thread
import atexit
import contextlib
import gc
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from pipeline.support import last_resort

# The most letters of one value and of one line in a message, and the most lines.
_LONGEST_VALUE, _LONGEST_LINE, _MOST_LINES = 320, 1000, 40
# A value has no spaces, except between the items of a list or a mapping.
_LONG_VALUE = re.compile(rf"(?:\S|(?<=[,:]) (?=[-\d\[{{('])){{{_LONGEST_VALUE},}}")


def _ends_of(text: str, most: int) -> str:
    """Return a text without its middle, if it has more than `most` letters."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


def abridged(message: str) -> str:
    """Return a message in which no value that it repeats takes more than a few lines.

    Both ends of what is cut stay, since a message starts with a key and ends with what is allowed.
    """
    lines = _LONG_VALUE.sub(lambda found: _ends_of(found[0], _LONGEST_VALUE), message).split("\n")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["..."]
    return "\n".join(_ends_of(line, _LONGEST_LINE) for line in lines)


class SweepError(ValueError):
    """The error for a sweep that cannot be run or read.

    Its message is all that the user needs, so the commands and Jupyter show it without a traceback.
    It is a kind of `ValueError`.

    Parameters
    ----------
    message : str
        What is wrong, and where possible how to mend it.

    Examples
    --------
    >>> try:
    ...     fucb.sweep(functional="maen", tracking=False)
    ... except fucb.SweepError as error:
    ...     print(error)
    functional=maen is not allowed: it must be one of ... Did you mean mean?
    """

    def __str__(self) -> str:
        return abridged(super().__str__())

    def _render_traceback_(self) -> list[str]:
        """Return the lines that Jupyter shows in place of a traceback."""
        return [f"Error: {self}"]


CommandError = SweepError  # the name that the pipeline's stages use for it
_BROKEN_PIPE_STATUS = 141  # 128 + SIGPIPE, as a shell would report it


class CellsFailed(SweepError):
    """The error for a sweep in which some cells failed while they ran.

    It is raised once the other cells have finished, and their results are written.

    Attributes
    ----------
    failures : sequence of str
        A message for each cell that failed, which names the cell and says what went wrong.
    results : Sweep or None
        The tables of the other cells, or None if every cell failed.

    Examples
    --------
    Keep the cells that finished, whether or not others failed:

    >>> try:
    ...     results = fucb.sweep(
    ...         functional="mean", family="bernoulli", horizons=[100], replications=2,
    ...         backend="serial", report=False, tracking=False,
    ...     )
    ... except fucb.CellsFailed as error:
    ...     print(*error.failures)
    ...     results = error.results
    1 cell:
    ...
    >>> results.exponents.height
    1
    """

    def __init__(self, failures: Sequence[str], results: Any = None) -> None:
        super().__init__(failures)
        self.failures, self.results = failures, results

    def __str__(self) -> str:
        return "\n".join(map(abridged, self.failures))


class Terminated(KeyboardInterrupt):
    """An interruption by a signal, as when a scheduler preempts a job.

    The exception's argument is the signal's number.
    """


@contextlib.contextmanager
def interruptible(*, is_command: bool = False) -> Iterator[None]:
    """Make SIGTERM and SIGHUP act as Ctrl-C does, unless the program handles or ignores them.

    A process that cannot act on them is killed. So is a command that cannot act on Ctrl-C, but
    not a user's program or notebook.
    """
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
        """Send the signal again if Python has dropped our exception.

        Python drops what is raised within a finaliser, or around a fork.
        """
        nonlocal received
        if not isinstance(lost.exc_value, Terminated):
            return usual_hook(lost)
        received = 0
        threading.Timer(0.05, _thread.interrupt_main, lost.exc_value.args).start()

    for one in taken:
        signal.signal(one, handle)
    sys.unraisablehook = try_again if taken else usual_hook
    heeds_ctrl_c = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    enforced = [*taken, signal.SIGINT] if is_command and heeds_ctrl_c else taken
    try:
        with last_resort.enforcing(enforced):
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
    """Call `run` and return 0, or print the failures and return 1 if some cells failed."""
    try:
        run()
    except CellsFailed as error:
        for failure in error.failures:
            print(f"Error: {abridged(failure)}", file=sys.stderr)
        return 1
    return 0


def warn(message: str) -> None:
    print(f"Warning: {abridged(message)}", file=sys.stderr)


def one_line(error: BaseException | str, limit: int = 600) -> str:
    """Return an error's message on one line, cut off after `limit` characters."""
    text = " ".join(str(error).split())
    return text if len(text) <= limit else text[:limit] + " ..."


def with_kind(error: BaseException) -> str:
    """Return an exception's class and message on one line.

    This suits an exception from a user's code, whose message alone may say little.
    """
    return f"{type(error).__name__}: {one_line(error)}"


def program(module: str) -> str:
    """Return the name by which a command was called, for its usage message."""
    return sys.argv[0] if sys.argv[0].startswith("fucb ") else f"python -m {module}"


def run_command(command: Callable[[], int | None]) -> NoReturn:
    """Run a command and exit, with a message in place of a traceback for expected failures."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the terminal
    # Looking for garbage among the libraries' objects would take a second, and as much at the end.
    gc.set_threshold(50_000, 20)
    atexit.register(gc.freeze)
    try:
        with interruptible(is_command=True):
            sys.exit(command())
    except CommandError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:  # whoever was reading, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE_STATUS)
    except OSError as error:
        sys.exit(
            f"Error: {abridged(str(error))}. Earlier results are intact; mend this and run the "
            "command again."
        )
    except KeyboardInterrupt as error:
        print(f"\n{last_resort.INTERRUPTED}", file=sys.stderr)
        sys.exit(128 + (error.args[0] if isinstance(error, Terminated) else signal.SIGINT))
