"""Unpacking a compressed file, up to a limit."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fucbcore.base.errors import InvalidInput, InvalidValue
from pipeline.trial.spec import TrialSpec

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_PAPERS = ("readme", "licen", "codebook", ".")


def _member(archive: zipfile.ZipFile, spec: TrialSpec) -> str:
    """Return the name of the file to read in a zip: `scenario.sheet`, or its only data file."""
    files = [name for name in archive.namelist() if not name.endswith("/")]
    data = [name for name in files if not PurePosixPath(name).name.lower().startswith(_PAPERS)]
    if str(spec.sheet) in files or len(data) == 1:
        return str(spec.sheet) if str(spec.sheet) in files else data[0]
    allowed = f"the one to read among the files in {spec.path}: {', '.join(files[:30]) or 'none'}"
    raise InvalidValue("scenario.sheet", spec.sheet, allowed)


def _copy(source: IO[bytes], target: Path, limit: int, spec: TrialSpec) -> None:
    """Copy a stream to a file, and refuse it once it exceeds `limit` bytes."""
    with source, target.open("wb") as file:
        while block := source.read(2**22):
            file.write(block)
            if file.tell() > limit:
                raise InvalidInput(
                    f"{spec.path} unpacks to more than the limit of {limit / 1e6:,.0f} MB. Save "
                    "only the columns that the study needs."
                )


def unpack(path: Path, start: bytes, folder: Path, limit: int, spec: TrialSpec) -> Path | None:
    """Unpack a compressed file into `folder`, and return the new path, or None if not packed.

    The new file keeps only the ending of its own name.
    """
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return None
            name = _member(archive, spec)
            target = folder / f"content{PurePosixPath(name).suffix[:10]}"
            _copy(archive.open(name), target, limit, spec)
            return target
    for magic, opener in _STREAMS.items():
        if start.startswith(magic):
            target = folder / f"content{Path(path.stem).suffix}"
            _copy(opener(path), target, limit, spec)
            return target
    return None
