"""Reading a spreadsheet: the sheet and the row that have the columns' names."""

import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from fucbcore.base.errors import InvalidInput, InvalidValue
from pipeline.trial.parsing.columns import (
    HEADER_WITHIN,
    RawTable,
    collect,
    count_matches,
    header_score,
)
from pipeline.trial.spec import TrialSpec

Rows = Callable[[str], Iterator[Any]]  # of the sheet with this name
_MOST_AREA = 20_000_000  # cells


def _extent(sheet: IO[bytes]) -> int:
    """Return the number of cells from a sheet's corner to its last used row and column."""
    width = height = 0
    while block := sheet.read(2**22):
        for column in set(re.findall(rb' r="([A-Z]{1,3})\d', block)):
            width = max(width, functools.reduce(lambda k, letter: 26 * k + letter - 64, column, 0))
        height = max([height, *map(int, re.findall(rb'row r="(\d{1,7})"', block))])
    return width * height


def _is_vast(path: Path) -> bool:
    """Return whether some sheet spans too many cells to be held in memory at once."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(_extent(archive.open(name)) > _MOST_AREA for name in sheets)


def _open(file: IO[bytes], is_vast: bool) -> tuple[list[str], Rows]:
    """Return a workbook's sheet names, and a function that gives the rows of a sheet.

    Calamine is the faster reader, but it holds a sheet's whole extent, which one stray cell can
    make vast. A vast workbook is streamed by openpyxl instead.
    """
    if not is_vast:
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(file)
        return book.sheet_names, lambda name: iter(
            book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        )
    import openpyxl

    streamed = openpyxl.load_workbook(file, read_only=True, data_only=True)
    for sheet in streamed.worksheets:
        sheet.reset_dimensions()
    names = [sheet.title for sheet in streamed.worksheets]
    return names, lambda name: streamed[name].iter_rows(values_only=True)


def _text(cell: Any) -> str:
    """Return a cell as text, with no decimals on a whole number."""
    if type(cell) is float:
        return str(cell).removesuffix(".0")
    return "" if cell is None else str(cell)


def read_workbook(path: Path, spec: TrialSpec) -> RawTable:
    """Read the wanted columns from the sheet whose header matches them best."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        names, rows_of = _open(file, _is_vast(path))
        if spec.sheet is not None and str(spec.sheet) not in names:
            raise InvalidValue("scenario.sheet", spec.sheet, "one of " + ", ".join(names))
        headers = {}
        for name in names if spec.sheet is None else [str(spec.sheet)]:
            top = [list(map(_text, row)) for row in itertools.islice(rows_of(name), HEADER_WITHIN)]
            headers[name] = max(enumerate(top or [[]]), key=lambda row: header_score(row[1], spec))
        complete = [
            name
            for name, (_, row) in headers.items()
            if count_matches(row, spec) == len(spec.columns)
        ]
        if len(complete) > 1:
            raise InvalidInput(
                f"The sheets {', '.join(complete)} all have these columns. Set scenario.sheet."
            )
        name = max(headers, key=lambda sheet: header_score(headers[sheet][1], spec))
        number, header = headers[name]
        rows = (
            (line, [*map(_text, row[: len(header)]), *[""] * (len(header) - len(row))])
            for line, row in enumerate(rows_of(name), start=1)
            if line > number + 1
        )
        return collect(rows, header, spec)
