"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import errno
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path


def state_of(path: Path) -> tuple[int, int, int]:
    """Return a file's size, and the times at which its content and its status last changed.

    The last of these changes even where a copy over the file keeps its time.
    """
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an `OSError` name this path, and not a temporary one beside it."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _copy_access(path: Path, partial: Path) -> None:
    """Give the new file the old one's owner, group, permissions and access control list."""
    old, new = path.stat(), partial.stat()
    if old.st_uid != new.st_uid:
        with contextlib.suppress(OSError):  # only an administrator can give a file away
            os.chown(partial, old.st_uid, -1)
    if old.st_gid != new.st_gid:
        with contextlib.suppress(OSError):
            os.chown(partial, -1, old.st_gid)
    with contextlib.suppress(OSError):  # some shared disks have no permissions
        shutil.copystat(path, partial)
    if old.st_gid != partial.stat().st_gid and old.st_mode & 0o070 != (old.st_mode & 0o007) << 3:
        partial.chmod(old.st_mode & 0o707 | (old.st_mode & 0o007) << 3)
        warnings.warn(
            f"{path} had the group {old.st_gid}, of which you are no member, so that group has "
            "lost its access. Restore it with chgrp and chmod.",
            stacklevel=2,
        )


def _replace(path: Path, partial: Path, content: bytes, mode: int, *, keeps_access: bool) -> None:
    try:
        with naming(path):
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                if keeps_access:
                    _copy_access(path, partial)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Write a file that appears whole or not at all. The umask applies to `mode`."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    _replace(path, partial, content, mode, keeps_access=False)


def sync_folder(folder: Path) -> None:
    """Make the files that were renamed into a folder outlast a power cut."""
    with contextlib.suppress(OSError):  # Windows and some shared disks cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_someone_elses(path: Path) -> bool:
    return hasattr(os, "geteuid") and path.stat().st_uid != os.geteuid()


def replace_durably(path: Path, content: bytes, partial: Path) -> None:
    """Write a file in one step that outlasts a power cut, and keep who may use it.

    The caller must be the only one to use the temporary name `partial`.
    """
    partial.unlink(missing_ok=True)  # left by a writer that was killed
    exists = path.exists()
    # Replacing needs only the folder's permission, and would let a reader take the file over.
    if exists and not os.access(path, os.W_OK) and _is_someone_elses(path):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    _replace(path, partial, content, 0o600 if exists else 0o666, keeps_access=exists)
    sync_folder(path.parent)
