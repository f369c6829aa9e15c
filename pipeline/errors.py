"""How a command ends when it cannot go on: one message, no traceback, a non-zero exit."""

import io
import sys
from collections.abc import Callable
from typing import NoReturn


class CommandError(Exception):
    """A failure whose message is all that the user needs."""


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def one_line(error: BaseException, limit: int = 600) -> str:
    text = " ".join(str(error).split())
    return text if len(text) <= limit else text[:limit] + " ..."


def with_kind(error: BaseException) -> str:
    """For an exception from a user's code, whose message alone may say little."""
    return f"{type(error).__name__}: {one_line(error)}"


def run_command(command: Callable[[], int]) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the terminal
    try:
        sys.exit(command())
    except CommandError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: {error}. Earlier results are intact; mend this and run the command again."
        )
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept: the same command resumes it.", file=sys.stderr)
        sys.exit(130)
