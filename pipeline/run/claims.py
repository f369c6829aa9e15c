"""Which sweeps are running in an output folder, so that `fucb prune` leaves their work alone.

A sweep holds the lock of a hidden file of its own there. The system releases a lock when its
process ends, however that happens, so a sweep that was killed is not taken for a running one.
"""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

_PREFIX = ".running"


def _lock(path: Path) -> FileLock:
    """Return a lock that everyone who shares the output folder can take."""
    return FileLock(path, mode=0o666)


@contextlib.contextmanager
def _held(path: Path, timeout: float = -1) -> Iterator[None]:
    """Hold the lock at this path, or go on without it on a disk that has no locks."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(NotImplementedError):  # some clusters' disks have no locks
            stack.enter_context(_lock(path).acquire(timeout))
        yield


@contextlib.contextmanager
def _held_and_removed(path: Path) -> Iterator[None]:
    """Hold a lock, or raise `Timeout` if another process does. Its file is removed at the end."""
    with _held(path, timeout=0):
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # Windows removes it on release
                path.unlink()


def no_sweep_starting(output: Path) -> contextlib.AbstractContextManager[None]:
    """Keep sweeps from starting in this folder, so that a list of running ones stays complete."""
    return _held(output / ".starting.lock")


@contextlib.contextmanager
def claimed(output: Path, name: str | None = None) -> Iterator[None]:
    """Mark a sweep as running in this folder. `name` is that of the folder that it will get."""
    path = output / f"{_PREFIX}-{name or secrets.token_hex(8)}.lock"
    with contextlib.ExitStack() as stack:
        with no_sweep_starting(output):
            stack.enter_context(_held_and_removed(path))
        yield


def running_sweeps(output: Path) -> list[Path]:
    """Return the lock of each sweep that is running, and remove those of sweeps that were killed.

    Call it within `no_sweep_starting`. A lock that cannot be tried counts as a running sweep's.
    """
    running = []
    for path in sorted(output.glob(f"{_PREFIX}-*.lock")):
        try:
            with _lock(path).acquire(timeout=0):
                pass
            path.unlink(missing_ok=True)
        except (Timeout, NotImplementedError, OSError):
            running.append(path)
    return running


def future_folders(output: Path) -> list[Path]:
    """Return the folder that each running sweep will get, the one that began first coming first."""
    if not any(output.glob(f"{_PREFIX}-*.lock")):
        return []
    with no_sweep_starting(output):
        names = [lock.stem.removeprefix(f"{_PREFIX}-") for lock in running_sweeps(output)]
    return [output / "sweeps" / name for name in names]


@contextlib.contextmanager
def own_folder(usual: Path) -> Iterator[Path]:
    """Give a scratch folder that no other process is using: the usual one, or else a new name."""
    path = usual.with_name(f"{usual.name}.lock")
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_held_and_removed(path))
        except Timeout:
            usual = usual.with_name(f"{usual.name}-{secrets.token_hex(4)}")
        except OSError:  # the sweep will say so if it cannot write there
            pass
        yield usual
