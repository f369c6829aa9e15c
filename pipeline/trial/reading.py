"""From a file in any supported format to the wanted columns, as text."""

import contextlib
import functools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import polars as pl

from fucbcore.checks import InvalidInput, InvalidValue
from pipeline.errors import one_line
from pipeline.trial.archives import unpack
from pipeline.trial.columns import RawTable, choose_columns, raw_table, require_few_rows
from pipeline.trial.packages import read_labelled, read_r
from pipeline.trial.spec import TrialSpec
from pipeline.trial.text_files import read_text
from pipeline.trial.workbooks import read_workbook

MOST_BYTES, MOST_EXCEL_BYTES = 1_000_000_000, 100_000_000
_MOST_LAYERS = 3  # of packing
Reader = Callable[[Path, TrialSpec], RawTable]


def _read_parquet(path: Path, spec: TrialSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    schema = scan.collect_schema()
    positions = choose_columns(schema.names(), spec)
    require_few_rows(scan.select(pl.len()).collect().item(), spec)
    wanted, others = positions[: len(spec.keys)], positions[len(spec.keys) :]
    plain = [k for k in others if not schema.dtypes()[k].is_nested()]
    return raw_table(scan.select(pl.nth(wanted + plain)).collect().get_columns(), spec)


# Each format's name, how its files start, and its reader.
_FORMATS: list[tuple[str, bytes, Reader]] = [
    ("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook),
    ("Parquet", rb"PAR1", _read_parquet),
    ("Stata", rb"<stata_dta>|[h-s][\x01\x02]\x01", functools.partial(read_labelled, "read_dta")),
    ("SPSS", rb"\$FL[23]", functools.partial(read_labelled, "read_sav")),
    ("SPSS portable", rb".{40}ASCII SPSS PORT", functools.partial(read_labelled, "read_por")),
    ("SAS transport", rb"HEADER RECORD\*{7}LIB", functools.partial(read_labelled, "read_xport")),
    ("SAS", rb"\0{12}\xc2\xea\x81", functools.partial(read_labelled, "read_sas7bdat")),
    ("R", rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n", read_r),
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


def read_columns(spec: TrialSpec) -> RawTable:
    """The format is told by the file's first bytes, since names mislead."""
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
            for kind, pattern, read in _FORMATS:
                if re.match(pattern, start, re.S):
                    _require_small(path, MOST_EXCEL_BYTES if kind == "Excel" else MOST_BYTES, spec)
                    return read(path, spec)
            kind = "text"
            return read_text(path, start, spec)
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
