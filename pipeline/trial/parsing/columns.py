"""Finding the wanted columns in a header, and gathering their cells."""

import difflib
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import polars as pl

from fucbcore.base.errors import InvalidInput
from pipeline.trial.spec import TrialSpec, normalised

MOST_ROWS = 5_000_000
HEADER_WITHIN = 50  # rows
_CHUNK, _MOST_OTHERS = 20_000, 16
CLUSTER_LIKE = re.compile("cluster|village|school|class|clinic|household|community|psu")
ID_LIKE = re.compile(
    r"(?<![a-z])(id|nr|no|obs|row|index)(?![a-z])|id$|^pid|subject|patient|person|participant|"
    rf"record|respondent|{CLUSTER_LIKE.pattern}"
)
VISIT_LIKE = re.compile(r"visit|event|wave|round|time|period|month|week|year|follow|phase|post")

Labels = Mapping[float, str]


class RawTable(NamedTuple):
    """The columns of a trial's file as text, with what was learned in reading them.

    `cells` has the spec's columns under the spec's names, and `lines` has each row's place in the
    file. `separator` is None where the format stores numbers as numbers. `labels` has the names
    that the file gives to a column's codes. `others` are further columns, which may show rows to be
    related.
    """

    cells: pl.DataFrame
    lines: pl.Series
    separator: str | None = None
    guessed_encoding: bool = False
    notes_below: int = 0
    labels: Mapping[str, Labels] = MappingProxyType({})
    others: Sequence[pl.Series] = ()
    remarks: tuple[str, ...] = ()

    def only(self, kept: pl.Series) -> "RawTable":
        """Return the table with only the rows for which `kept` is true."""
        return self._replace(
            cells=self.cells.filter(kept),
            lines=self.lines.filter(kept),
            others=[column.filter(kept) for column in self.others],
        )


def count_matches(header: Sequence[Any], spec: TrialSpec) -> int:
    """Return how many of the arm, outcome and covariates this header names."""
    names = set(map(normalised, header))
    return sum(normalised(column) in names for column in spec.columns)


def find_columns(header: Sequence[Any], spec: TrialSpec, hint: str = "") -> list[int]:
    """Return the position of each of the spec's columns, or refuse a missing or repeated one."""
    names, positions = [str(name).strip() for name in header], []
    for column, key in spec.keys.items():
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


def choose_columns(header: Sequence[Any], spec: TrialSpec, hint: str = "") -> list[int]:
    """Return the positions of the spec's columns, then of others that may be ids or visits."""
    wanted, names = find_columns(header, spec, hint), list(map(normalised, header))
    others = [k for k, name in enumerate(names) if name and k not in wanted]
    others.sort(key=lambda k: not (ID_LIKE.search(names[k]) or VISIT_LIKE.search(names[k])))
    return wanted + others[:_MOST_OTHERS]


def raw_table(columns: Sequence[pl.Series], spec: TrialSpec, lines: Any = None) -> RawTable:
    """Return a `RawTable` of the columns that `choose_columns` chose.

    The columns must come in that order, and under the file's own names.
    """
    texts = [column.cast(pl.String) for column in columns[: len(spec.keys)]]
    cells = pl.DataFrame(dict(zip(spec.keys, texts, strict=True)))
    others = [column.cast(pl.String, strict=False) for column in columns[len(spec.keys) :]]
    lines = pl.int_range(1, cells.height + 1, eager=True) if lines is None else lines
    return RawTable(cells, lines, others=others)


def header_score(row: Sequence[Any], spec: TrialSpec) -> tuple[int, int]:
    """Return a sort key for a row as the header: its wanted names, then its filled cells."""
    return count_matches(row, spec), sum(bool(str(cell).strip()) for cell in row)


def require_few_rows(count: int, spec: TrialSpec) -> None:
    if count > MOST_ROWS:
        raise InvalidInput(
            f"{spec.path} has more than {MOST_ROWS:,} rows. Use a random sample of it."
        )


def collect(
    rows: Iterable[tuple[int, Sequence[str]]],
    header: Sequence[Any],
    spec: TrialSpec,
    hint: str = "",
) -> RawTable:
    """Gather the wanted columns from numbered rows of text.

    A row that is shorter than the header, or is filled beyond it, is refused, since its cells may
    have slipped. Lines of one field below the table are taken for notes.
    """
    positions = choose_columns(header, spec, hint)
    pick = operator.itemgetter(*positions)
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

    schema: Any = {"line": pl.Int64} | dict.fromkeys(map(str, positions), pl.String)
    chunks, source = [pl.DataFrame(schema=schema)], cells()
    while chunk := list(itertools.islice(source, _CHUNK)):
        chunks.append(
            pl.DataFrame(dict(zip(schema, zip(*chunk, strict=True), strict=True)), schema=schema)
        )
        require_few_rows(sum(part.height for part in chunks), spec)
    table = pl.concat(chunks)
    columns = [table[str(k)].rename(str(header[k]).strip()) for k in positions]
    return raw_table(columns, spec, table["line"])._replace(notes_below=len(notes))
