"""The check that an output folder takes files."""

import uuid
from pathlib import Path

from fucbcore.base.files import write_atomically
from pipeline.support.errors import CommandError


def require_writable(output: Path) -> None:
    """Create the output's folders, and refuse an output in which a file cannot be written."""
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
