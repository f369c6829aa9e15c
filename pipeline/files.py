"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import uuid
from pathlib import Path

from pipeline.errors import CommandError
from pipeline.schema import parquet_bytes as parquet_bytes  # where it was released


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def require_writable(output: Path) -> None:
    try:
        for folder in (output / "store", output / "sweeps"):
            folder.mkdir(parents=True, exist_ok=True)
            probe = folder / f".{uuid.uuid4().hex}.probe"
            write_atomically(probe, b"probe")
            probe.unlink()
    except OSError as error:
        raise CommandError(
            f"output={output} cannot be written to: {error.strerror}. It must be a writable folder "
            "on a disk with free space."
        ) from None
