"""The progress bar of a whole command, and how times and sizes are put into words."""

import sys

from tqdm import tqdm

from pipeline.support.errors import abridged


def duration(seconds: float) -> str:
    """Format a number of seconds in the largest unit of which it has at least two."""
    for unit, length in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def memory_size(size: float) -> str:
    """Format a number of bytes as megabytes or gigabytes."""
    return f"{size / 1e9:,.1f} GB" if size >= 995e6 else f"{max(size / 1e6, 1):.0f} MB"


def say(message: str) -> None:
    """Print a message to standard error without breaking the progress bar."""
    tqdm.write(abridged(message), file=sys.stderr)


class Progress:
    """A bar that counts estimated CPU seconds. It appears once there is a task to do.

    The last `closing_seconds` stand for the tables and the report, which follow all tasks.
    """

    def __init__(self, closing_seconds: float = 0) -> None:
        self._closing_seconds = closing_seconds
        self._bar: tqdm | None = None

    @staticmethod
    def print_above(message: str) -> None:
        """Print a message to standard output without breaking the bar."""
        tqdm.write(message, file=sys.stdout)
        sys.stdout.flush()

    def expect(self, seconds: float) -> None:
        """Set how much work remains before the tables can be written."""
        if self._bar is None and seconds:
            self._bar = tqdm(
                total=seconds + self._closing_seconds,
                bar_format="{percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left",
                mininterval=0.2 if sys.stderr.isatty() else 10,
                miniters=0,
                smoothing=0.05,
            )
        if self._bar is not None:
            self._bar.total = self._bar.n + seconds + self._closing_seconds

    def advance(self, seconds: float) -> None:
        if self._bar is not None:
            room = self._bar.total - self._closing_seconds - self._bar.n
            self._bar.update(max(min(seconds, room), 0))

    def close(self, *, is_complete: bool = False) -> None:
        """End the bar, at 100% if the work is complete."""
        if self._bar is not None:
            if is_complete:
                self._bar.n = self._bar.total
            self._bar.close()
            self._bar = None
