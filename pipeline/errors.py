"""How a command ends when it cannot go on: one message, no traceback, a non-zero exit."""

import io
import os
import sys
from collections.abc import Callable, Sequence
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


def one_line(error: BaseException, limit: int = 600) -> str:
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
    try:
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
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept: the same command resumes it.", file=sys.stderr)
        sys.exit(130)
