"""From a file in any supported format to the wanted columns, as text."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from fucbcore.checks import InvalidInput, InvalidValue
from pipeline.errors import one_line
from pipeline.trial.columns import (
    HEADER_WITHIN,
    RawTable,
    collect,
    count_matches,
    find_columns,
    header_score,
    require_few_rows,
)
from pipeline.trial.spec import TrialSpec
from pipeline.trial.text_files import read_text

MOST_BYTES, MOST_EXCEL_BYTES = 1_000_000_000, 100_000_000


def _read_excel(path: Path, spec: TrialSpec) -> RawTable:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    if spec.sheet is not None and str(spec.sheet) not in book.sheet_names:
        raise InvalidValue("scenario.sheet", spec.sheet, "one of " + ", ".join(book.sheet_names))

    def rows_of(name: str, count: int | None = None) -> list[list[str]]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
        return [
            [str(cell).removesuffix(".0") if type(cell) is float else str(cell) for cell in row]
            for row in rows
        ]

    headers = {
        name: max(
            enumerate(rows_of(name, HEADER_WITHIN) or [[]]),
            key=lambda row: header_score(row[1], spec),
        )
        for name in (book.sheet_names if spec.sheet is None else [str(spec.sheet)])
    }
    complete = [
        name for name, (_, row) in headers.items() if count_matches(row, spec) == len(spec.columns)
    ]
    if len(complete) > 1:
        raise InvalidInput(
            f"The sheets {', '.join(complete)} all have these columns. Set scenario.sheet."
        )
    name = max(headers, key=lambda sheet: header_score(headers[sheet][1], spec))
    number, header = headers[name]
    return collect(
        itertools.islice(enumerate(rows_of(name), start=1), number + 1, None), header, spec
    )


def _numbered(columns: Sequence[pl.Series], spec: TrialSpec) -> RawTable:
    cells = pl.DataFrame(
        {name: c.cast(pl.String) for name, c in zip(spec.columns, columns, strict=True)}
    )
    return RawTable(cells, pl.Series(range(1, cells.height + 1), dtype=pl.Int64))


def _read_parquet(path: Path, spec: TrialSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    positions = find_columns(scan.collect_schema().names(), spec)
    require_few_rows(scan.select(pl.len()).collect().item(), spec)
    return _numbered(scan.select(pl.nth(positions)).collect().get_columns(), spec)


def _read_stata(path: Path, spec: TrialSpec) -> RawTable:
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        with pd.read_stata(path, iterator=True) as reader:
            names = list(reader.variable_labels())
        wanted = [names[position] for position in find_columns(names, spec)]
        # The outcome is wanted as its numbers, and the others as their value labels.
        frame = pd.read_stata(path, columns=wanted[:1] + wanted[2:])
        frame[wanted[1]] = pd.read_stata(path, columns=wanted[1:2], convert_categoricals=False)[
            wanted[1]
        ]
    require_few_rows(len(frame), spec)
    return _numbered(
        [
            pl.Series(frame[name].astype(str).fillna("").tolist(), dtype=pl.String)
            for name in wanted
        ],
        spec,
    )


def read_columns(spec: TrialSpec) -> RawTable:
    """The format is told by the file's first bytes, since names mislead."""
    path = Path(spec.path).expanduser()
    if not path.is_file():
        raise InvalidValue("scenario.path", spec.path, "the path of an existing file")
    try:
        with path.open("rb") as file:
            start = file.read(4096)
        is_excel = start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        limit = MOST_EXCEL_BYTES if is_excel else MOST_BYTES
        if path.stat().st_size > limit:
            raise InvalidInput(
                f"{spec.path} has {path.stat().st_size / 1e6:,.0f} MB, and the limit is "
                f"{limit / 1e6:,.0f} MB. Save only the columns that the study needs, as CSV or "
                "Parquet."
            )
        if is_excel:
            return _read_excel(path, spec)
        if start.startswith(b"PAR1"):
            return _read_parquet(path, spec)
        if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return _read_stata(path, spec)
        if start.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
            raise InvalidInput(f"{spec.path} is compressed. Unpack it first.")
        return read_text(path, start, spec)
    except InvalidInput:
        raise
    except UnicodeError as error:
        raise InvalidInput(
            f"{spec.path} cannot be decoded ({one_line(error)}). Set scenario.encoding."
        ) from None
    except Exception as error:  # each format's library has its own kinds
        raise InvalidInput(
            f"{spec.path} cannot be read as text, Excel, Stata or Parquet: {one_line(error, 200)}"
        ) from None
