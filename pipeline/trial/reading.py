"""From a file in any supported format to the wanted columns, as text."""

import codecs
import csv
import difflib
import itertools
import operator
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from fucbcore.checks import InvalidInput, InvalidValue
from pipeline.errors import one_line
from pipeline.trial.spec import SEPARATORS, TrialSpec, normalised

MOST_BYTES, MOST_EXCEL_BYTES, MOST_ROWS = 1_000_000_000, 100_000_000, 5_000_000
_HEADER_WITHIN = 50  # rows
_CHUNK = 100_000


class RawTable(NamedTuple):
    """`cells` has the spec's columns under the spec's names, and `lines` their place in the file.

    `separator` is None where the format stores numbers as numbers.
    """

    cells: pl.DataFrame
    lines: pl.Series
    separator: str | None = None
    guessed_encoding: bool = False
    notes_below: int = 0


def _matches(header: Sequence[Any], spec: TrialSpec) -> int:
    names = set(map(normalised, header))
    return sum(normalised(column) in names for column in spec.columns)


def _positions(header: Sequence[Any], spec: TrialSpec, hint: str = "") -> list[int]:
    names, positions = [str(name).strip() for name in header], []
    for key, column in zip(
        ["arm", "outcome", *["covariates"] * len(spec.covariates)], spec.columns, strict=True
    ):
        found = [i for i, name in enumerate(names) if name == column.strip()]
        found = found or [
            i for i, name in enumerate(names) if normalised(name) == normalised(column)
        ]
        if len(found) > 1:
            raise InvalidInput(
                f"{spec.path} has {len(found)} columns named {column!r}. Rename all but one."
            )
        if not found:
            spelled = {normalised(name): name[:40] for name in names if name}
            near = [
                spelled[name]
                for name in difflib.get_close_matches(normalised(column), spelled, cutoff=0.5)
            ]
            listed = ", ".join(list(spelled.values())[:30]) + (", ..." if len(spelled) > 30 else "")
            raise InvalidInput(
                f"scenario.{key}={column!r} is not a column of {spec.path}. "
                + (f"Did you mean {' or '.join(near)}? " if near else "")
                + f"Its columns are: {listed or 'none'}.{hint}"
            )
        positions += found
    return positions


def _header_score(row: Sequence[Any], spec: TrialSpec) -> tuple[int, int]:
    return _matches(row, spec), sum(bool(str(cell).strip()) for cell in row)


def _require_few_rows(count: int, spec: TrialSpec) -> None:
    if count > MOST_ROWS:
        raise InvalidInput(
            f"{spec.path} has more than {MOST_ROWS:,} rows. Use a random sample of it."
        )


def _collect(
    rows: Iterable[tuple[int, Sequence[str]]],
    header: Sequence[Any],
    spec: TrialSpec,
    hint: str = "",
) -> RawTable:
    """Rows of another length than the header's are refused, as their cells may have slipped."""
    pick = operator.itemgetter(*_positions(header, spec, hint))
    width = max(position for position, name in enumerate(header) if str(name).strip()) + 1
    notes: list[int] = []

    def cells() -> Iterator[tuple[Any, ...]]:
        for line, row in rows:
            if len(row) == width and row[-1] and not notes:
                yield line, *pick(row)
                continue
            filled = [position for position, cell in enumerate(row) if cell.strip()]
            if not filled:
                continue
            if len(row) == 1:
                notes.append(line)
            elif notes or len(row) < width or filled[-1] >= len(header):
                bad, count = (notes[0], 1) if notes else (line, len(row))
                raise InvalidInput(
                    f"Line {bad} of {spec.path} has {count} fields, and its header has {width}. "
                    "Mend that line, or set scenario.separator if the fields were split wrongly."
                )
            else:
                yield line, *pick(row)

    schema: Any = {"": pl.Int64} | dict.fromkeys(spec.columns, pl.String)
    chunks, source = [pl.DataFrame(schema=schema)], cells()
    while chunk := list(itertools.islice(source, _CHUNK)):
        chunks.append(
            pl.DataFrame(dict(zip(schema, zip(*chunk, strict=True), strict=True)), schema=schema)
        )
        _require_few_rows(sum(part.height for part in chunks), spec)
    table = pl.concat(chunks)
    return RawTable(
        table.select(table[name] for name in spec.columns), table[""], notes_below=len(notes)
    )


def _encoding(path: Path, start: bytes) -> str | None:
    """What the file's own bytes show; None for some legacy code page."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        with path.open(encoding="utf-8") as file:
            while file.read(2**22):
                pass
    except UnicodeDecodeError:
        return None
    return "utf-8-sig"


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    if separator == "space":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=SEPARATORS[separator], skipinitialspace=True, strict=strict)


def _read_text(path: Path, start: bytes, spec: TrialSpec) -> RawTable:
    known = spec.encoding or _encoding(path, start)
    # Undefined bytes of the guessed code page can only be in text, which is checked before it is used.
    with path.open(
        encoding=known or "cp1252", errors="strict" if known else "replace", newline=""
    ) as file:
        top = list(itertools.islice(file, _HEADER_WITHIN))
        candidates = [
            (separator, number, next(_split([line.lstrip("\ufeff")], separator), []))
            for separator in ([spec.separator] if spec.separator else SEPARATORS)
            for number, line in enumerate(top)
        ]
        if not candidates:
            raise InvalidInput(f"{spec.path} is empty.")
        # A title may well contain the columns' names, so among equals spaces rank last.
        separator, number, header = max(
            candidates,
            key=lambda c: (
                _matches(c[2], spec),
                c[0] != "space" and len(c[2]) > 1,
                _header_score(c[2], spec),
            ),
        )
        reader = _split(itertools.chain(top[number + 1 :], file), separator, strict=True)
        hint = (
            ""
            if known
            else " The file is not UTF-8: if those names look wrong, set scenario.encoding."
        )
        try:
            table = _collect(
                ((reader.line_num + number + 1, row) for row in reader), header, spec, hint
            )
        except csv.Error as error:
            line = reader.line_num + number + 1
            raise InvalidInput(
                f"{spec.path} has a stray quote at or before line {line} ({error})."
            ) from None
    confirmed = not all(column.isascii() for column in spec.columns)
    return table._replace(separator=separator, guessed_encoding=not known and not confirmed)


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
            enumerate(rows_of(name, _HEADER_WITHIN) or [[]]),
            key=lambda row: _header_score(row[1], spec),
        )
        for name in (book.sheet_names if spec.sheet is None else [str(spec.sheet)])
    }
    complete = [
        name for name, (_, row) in headers.items() if _matches(row, spec) == len(spec.columns)
    ]
    if len(complete) > 1:
        raise InvalidInput(
            f"The sheets {', '.join(complete)} all have these columns. Set scenario.sheet."
        )
    name = max(headers, key=lambda sheet: _header_score(headers[sheet][1], spec))
    number, header = headers[name]
    return _collect(
        itertools.islice(enumerate(rows_of(name), start=1), number + 1, None), header, spec
    )


def _numbered(columns: Sequence[pl.Series], spec: TrialSpec) -> RawTable:
    cells = pl.DataFrame(
        {name: c.cast(pl.String) for name, c in zip(spec.columns, columns, strict=True)}
    )
    return RawTable(cells, pl.Series(range(1, cells.height + 1), dtype=pl.Int64))


def _read_parquet(path: Path, spec: TrialSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    positions = _positions(scan.collect_schema().names(), spec)
    _require_few_rows(scan.select(pl.len()).collect().item(), spec)
    return _numbered(scan.select(pl.nth(positions)).collect().get_columns(), spec)


def _read_stata(path: Path, spec: TrialSpec) -> RawTable:
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        with pd.read_stata(path, iterator=True) as reader:
            names = list(reader.variable_labels())
        wanted = [names[position] for position in _positions(names, spec)]
        # The outcome is wanted as its numbers, and the others as their value labels.
        frame = pd.read_stata(path, columns=wanted[:1] + wanted[2:])
        frame[wanted[1]] = pd.read_stata(path, columns=wanted[1:2], convert_categoricals=False)[
            wanted[1]
        ]
    _require_few_rows(len(frame), spec)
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
                f"{spec.path} has {path.stat().st_size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB. "
                "Save only the columns that the study needs, as CSV or Parquet."
            )
        if is_excel:
            return _read_excel(path, spec)
        if start.startswith(b"PAR1"):
            return _read_parquet(path, spec)
        if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return _read_stata(path, spec)
        if start.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
            raise InvalidInput(f"{spec.path} is compressed. Unpack it first.")
        return _read_text(path, start, spec)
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
