"""Saving to a file that other processes also use, so that each save is either kept or refused."""

import contextlib
import errno
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fucbcore.allocator import saving
from fucbcore.allocator.events import Event
from fucbcore.base.errors import InvalidInput
from fucbcore.base.files import naming, replace_durably

_SILENT_WAIT_SECONDS = 30
_POLL_SECONDS = 0.01
_LONGEST_STEM = 60  # letters, so that the name of a file beside it still fits any disk


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name[:_LONGEST_STEM]}.{suffix}")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Wait until no other process or thread has the file, and give its path without links.

    The system releases the lock when its process ends, however that happens. The thread that
    holds it can take it again, so that `save` works within `editing`.
    """
    import filelock  # slow to import, and simulations never need it

    real = Path(os.path.realpath(path))
    # The lock's file is empty, and all who may write to the folder must be able to take it.
    lock = filelock.FileLock(_beside(real, "lock"), mode=0o666, is_singleton=True)
    with naming(path):
        if not real.parent.is_dir():  # which filelock would make
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        try:
            lock.acquire(_SILENT_WAIT_SECONDS, poll_interval=_POLL_SECONDS)
        except filelock.Timeout:
            warnings.warn(f"Still waiting for another process to finish with {path}.", stacklevel=2)
            lock.acquire(poll_interval=_POLL_SECONDS)
    try:
        yield real
    finally:
        lock.release()


def _is_same_event(saved: Event, own: Event) -> bool:
    """Return whether an event in the file is one that this allocator has.

    Two copies that each take a subject with no id may log exactly the same. Only the random mark
    of each event then shows that there were two subjects.
    """
    ignored = {"time": None} | ({} if "mark" in own else {"mark": None})
    return saved | ignored == own | ignored


def _continued(path: Path, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return what to write in place of the file, or refuse if any of the file would be lost."""
    try:
        earlier = saving.read(path)
        difference = saving.design_difference(earlier["design"], content["design"])
    except InvalidInput as error:
        raise InvalidInput(f"Nothing was saved, as a file is in the way: {error}") from None
    if content["columns"] and earlier["columns"] not in (None, content["columns"]):
        difference = difference or "columns"
    if difference:
        raise InvalidInput(
            f"Nothing was saved: {path} holds another experiment, with a different `{difference}`. "
            "Open it and go on from there, save under another name, or give overwrite=True."
        )
    saved, own = earlier["events"], content["events"]
    if len(saved) > len(own) or not all(map(_is_same_event, saved, own)):
        raise InvalidInput(
            f"Nothing was saved: {path} has events that this allocator lacks. Repeat your calls "
            "within Allocator.editing(path), save under another name, or give overwrite=True."
        )
    # The file's own events stay, since they have the times at which they were first recorded.
    kept = {
        "events": saved + own[len(saved) :],
        "columns": content["columns"] or earlier["columns"],
    }
    return {**content, **kept}


def save(path: Path, content: Mapping[str, Any], *, overwrite: bool) -> None:
    """Write an allocator's `content`, unless that would lose something that the file holds."""
    with locked(path) as real:
        if real.exists() and not overwrite:
            content = _continued(real, content)
        replace_durably(real, saving.as_text(content).encode(), _beside(real, "partial"))
