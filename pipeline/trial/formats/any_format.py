"""From a file in any supported format to the wanted columns, as text."""

import contextlib
import functools
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import polars as pl

from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.support.errors import one_line
from pipeline.trial.formats.archives import unpack
from pipeline.trial.formats.r_files import read_r
from pipeline.trial.formats.statistical_packages import read_labelled
from pipeline.trial.formats.text_files import read_text
from pipeline.trial.formats.workbooks import read_workbook
from pipeline.trial.parsing.columns import RawTable, choose_columns, raw_table, require_few_rows
from pipeline.trial.spec import TrialSpec

MOST_BYTES, MOST_EXCEL_BYTES = 1_000_000_000, 100_000_000
_MOST_LAYERS = 3  # of packing


class _Format(NamedTuple):
    """A file format, and how to recognise and read it.

    `start` is a pattern for its files' first bytes. `keys` are the scenario's keys that its reader
    uses.
    """

    name: str
    start: bytes
    read: Callable[[Path, TrialSpec], RawTable]
    keys: tuple[str, ...] = ()
    most_bytes: int = MOST_BYTES


def _read_parquet(path: Path, spec: TrialSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    schema = scan.collect_schema()
    positions = choose_columns(schema.names(), spec)
    require_few_rows(scan.select(pl.len()).collect().item(), spec)
    wanted, others = positions[: len(spec.keys)], positions[len(spec.keys) :]
    plain = [k for k in others if not schema.dtypes()[k].is_nested()]
    return raw_table(scan.select(pl.nth(wanted + plain)).collect().get_columns(), spec)


def _read_text(path: Path, spec: TrialSpec) -> RawTable:
    return read_text(path, _start_of(path, spec), spec)


def _labelled(name: str, start: bytes, reader: str) -> _Format:
    """Return the format of a statistical package, which pyreadstat's function `reader` reads."""
    return _Format(name, start, functools.partial(read_labelled, reader), ("encoding",))


_FORMATS = [
    _Format("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, ("sheet",), MOST_EXCEL_BYTES),
    _Format("Parquet", rb"PAR1", _read_parquet),
    _labelled("Stata", rb"<stata_dta>|[h-s][\x01\x02]\x01", "read_dta"),
    _labelled("SPSS", rb"\$FL[23]", "read_sav"),
    _labelled("SPSS portable", rb".{40}ASCII SPSS PORT", "read_por"),
    _labelled("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    _labelled("SAS", rb"\0{12}\xc2\xea\x81", "read_sas7bdat"),
    _Format(
        "R", rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n", read_r, ("encoding", "sheet")
    ),
    _Format("text", rb"", _read_text, ("encoding", "separator", "row_names")),
]
_NOT_READ = {
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "a tar archive": rb".{257}ustar",
    "a Feather file": rb"ARROW1\0",
    "a PDF": rb"%PDF-",
    "an SQLite database": rb"SQLite format 3\0",
}


def _start_of(path: Path, spec: TrialSpec) -> bytes:
    """Return a file's first bytes, or refuse a kind of file that we know and cannot read."""
    with path.open("rb") as file:
        start = file.read(4096)
    for kind, pattern in _NOT_READ.items():
        if re.match(pattern, start, re.S):
            raise InvalidInput(f"{spec.path} is {kind}. Unpack it, or save it as CSV or Parquet.")
    return start


def _require_small(path: Path, limit: int, spec: TrialSpec) -> None:
    if path.stat().st_size > limit:
        raise InvalidInput(
            f"{spec.path} has {path.stat().st_size / 1e6:,.0f} MB, and the limit is "
            f"{limit / 1e6:,.0f} MB. Save only the columns that the study needs, as CSV or Parquet."
        )


def _idle_keys(form: _Format, spec: TrialSpec) -> tuple[str, ...]:
    """Return a warning for each key that is set although this format does not use it."""
    used = set(form.keys)
    if zipfile.is_zipfile(Path(spec.path).expanduser()):
        used.add("sheet")  # it names the file to read in the archive
    return tuple(
        data_warning(f"scenario.{key} has no effect on {form.name} files.")
        for key in ("encoding", "separator", "sheet", "row_names")
        if key not in used and getattr(spec, key) is not None
    )


def read_columns(spec: TrialSpec) -> RawTable:
    """Unpack and read a trial's file, and return the wanted columns as text.

    The format is told by the file's first bytes, since names mislead.
    """
    path, kind = Path(spec.path).expanduser(), "a compressed file"
    if not path.is_file():
        raise InvalidValue("scenario.path", spec.path, "the path of an existing file")
    _require_small(path, MOST_BYTES, spec)
    try:
        with contextlib.ExitStack() as folders:
            for _ in range(_MOST_LAYERS):
                folder = Path(folders.enter_context(tempfile.TemporaryDirectory()))
                path = unpack(path, _start_of(path, spec), folder, MOST_BYTES, spec) or path
            start = _start_of(path, spec)
            form = next(one for one in _FORMATS if re.match(one.start, start, re.S))
            kind = form.name
            _require_small(path, form.most_bytes, spec)
            table = form.read(path, spec)
            return table._replace(remarks=table.remarks + _idle_keys(form, spec))
    except InvalidInput:
        raise
    except UnicodeError as error:
        raise InvalidInput(
            f"{spec.path} cannot be decoded ({one_line(error)}). Set scenario.encoding."
        ) from None
    # Each format's library has its own kinds of error.
    except (Exception, pl.exceptions.PanicException) as error:
        raise InvalidInput(
            f"{spec.path} cannot be read as {kind}, so it may be damaged: {one_line(error, 200)}"
        ) from None
