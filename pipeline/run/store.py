"""Finished work, kept under store/<code>/<cell>/ in pieces that are named by their checksum."""

import hashlib
import io
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fucbcore.base.files import write_atomically
from fucbcore.engines.result import AnalysisQuality, Result, joined
from pipeline.config import plugins
from pipeline.config.cells import Cell
from pipeline.run.inspection import Inspection
from pipeline.run.worker import ROW
from pipeline.support.errors import CommandError, warn
from pipeline.support.schema import parquet_bytes

STAMP = "release"  # a file with the hash of our own code, by which outdated work is told
_PARTS, _TABLE, _SUMMARY = "parts", ".parquet", ".json"
_EMPTY = pl.DataFrame(np.empty(0, dtype=ROW))


def _name(content: bytes, suffix: str = _TABLE) -> str:
    """Return a piece's file name, which is the checksum of its content."""
    return hashlib.sha256(content).hexdigest()[:24] + suffix


def _intact(folder: Path, suffix: str = _TABLE) -> Iterator[tuple[Path, bytes]]:
    """Yield the pieces in a folder with their content, and set aside any with a wrong checksum."""
    for path in sorted(folder.glob(f"*{suffix}")):
        content = path.read_bytes()
        if _name(content, suffix) == path.name:
            yield path, content
        else:
            warn(f"{path} is damaged. It is set aside, and its work will be done again.")
            path.replace(path.with_suffix(".damaged"))


def _pieces(folder: Path) -> Iterator[pl.DataFrame]:
    """Yield the tables of the intact pieces in a folder."""
    return (pl.read_parquet(io.BytesIO(content)) for _, content in _intact(folder))


def _asked_for(cell: Cell, rows: NDArray[np.void]) -> NDArray[np.void]:
    """Return the first row of each replication that the cell asks for, in order."""
    rows = rows[np.lexsort([rows["replication"], rows["n"]])]
    horizons, places = np.unique(rows["n"], return_inverse=True)
    wanted = cell.counts
    counts = np.array([wanted.get(n, 0) for n in horizons.tolist()])
    is_first = np.ones(len(rows), dtype=bool)
    is_first[1:] = (np.diff(places) > 0) | (np.diff(rows["replication"]) > 0)
    return rows[is_first & (rows["replication"] < counts[places])]


def missing(cell: Cell) -> CommandError:
    """Return the error for a cell whose results have vanished from the store."""
    return CommandError(
        f"Results of {cell.label} went missing from the store. Run the command again."
    )


def summary_key(cell: Cell, replications: pl.DataFrame) -> str:
    """Return the name under which the summary of just these replications is stored."""
    numbers = hashlib.sha256(repr(cell.precision).encode())
    for column in ("n", "regret", "suboptimal", "bins"):
        numbers.update(replications[column].to_numpy().tobytes())
    return numbers.hexdigest()[:16]


class Store:
    """The finished replications, summaries and inspections in an output folder."""

    def __init__(self, output: Path) -> None:
        self._root = output / "store"
        self._added: dict[str, list[Path]] = defaultdict(list)
        # A cell is read soon after it is written, and this spares decoding its pieces.
        self._unread: dict[str, NDArray[np.void]] = {}  # by the piece's name

    def _write(self, cell: Cell, folder: Path, content: bytes, suffix: str = _TABLE) -> None:
        """Write one piece of a cell's work, and remember it in case it must be withdrawn."""
        folder.mkdir(parents=True, exist_ok=True)
        if not (stamp := self._root / cell.code / STAMP).exists():
            write_atomically(stamp, plugins.code_hash(()).encode())
        write_atomically(path := folder / _name(content, suffix), content)
        self._added[cell.id].append(path)

    def withdraw(self, cell: Cell) -> None:
        """Remove what this sweep has added of a cell whose code turned out to be wrong."""
        for path in self._added.pop(cell.id, []):
            path.unlink(missing_ok=True)

    def _folder(self, cell: Cell, inspection: Inspection | None = None) -> Path:
        folder = self._root / cell.code / cell.id
        return folder / f"{inspection.table}-{inspection.n}" if inspection else folder

    def add(self, cell: Cell, rows: NDArray[np.void], part: int | None = None) -> None:
        """Store finished replications of a cell, or one `part` of each."""
        table, folder = pl.DataFrame(rows), self._folder(cell)
        if part is not None:
            table, folder = table.with_columns(part=part), folder / _PARTS
        content = parquet_bytes(table, {"parameters": json.dumps(cell.parameters)})
        self._write(cell, folder, content)
        if part is None:
            self._unread[_name(content)] = rows

    def read_parts(self, cell: Cell) -> pl.DataFrame:
        """Return the finished parts of the cell's replications that are split."""
        pieces = _pieces(self._folder(cell) / _PARTS)
        rows = pl.concat([_EMPTY.with_columns(part=0), *pieces])
        return rows.unique(["n", "replication", "part"], keep="first").sort("part")

    def _joined(self, cell: Cell) -> NDArray[np.void]:
        """Return a row for each split replication whose parts are all finished."""
        groups = self.read_parts(cell).partition_by("n", "replication", as_dict=True)
        rows = [
            (
                n,
                k,
                *joined(parts.select(Result._fields).rows()),
                parts["seconds"].sum(),
                *AnalysisQuality(),
            )
            for (n, k), parts in groups.items()
            if parts.height == cell.simulation.parts(n)
        ]
        return np.array(rows, dtype=ROW)

    def _rows(self, path: Path, content: bytes) -> NDArray[np.void]:
        """Return the replications in one piece."""
        if path.name in self._unread:
            return self._unread.pop(path.name)
        return pl.read_parquet(io.BytesIO(content)).to_numpy(structured=True)

    def read(self, cell: Cell) -> pl.DataFrame:
        """Return the stored replications that the cell asks for, in order and without repeats."""
        pieces = [self._rows(*piece) for piece in _intact(self._folder(cell))]
        if (self._folder(cell) / _PARTS).exists():
            pieces.append(self._joined(cell))
        return pl.DataFrame(_asked_for(cell, np.concatenate(pieces))) if pieces else _EMPTY

    def read_all(self, cell: Cell) -> pl.DataFrame:
        """Return all the replications of a cell that has been run, and fail if any is missing."""
        if (rows := self.read(cell)).height != sum(cell.counts.values()):
            raise missing(cell)
        return rows

    def add_summary(self, cell: Cell, key: str, summary: Any) -> None:
        self.add_summary_text(cell, key, json.dumps(summary, default=lambda value: value.item()))

    def add_summary_text(self, cell: Cell, key: str, text: str) -> None:
        """Store a summary that is in the form of JSON already."""
        self._write(cell, self._folder(cell) / f"summary-{key}", text.encode(), _SUMMARY)

    def has_summary(self, cell: Cell, key: str) -> bool:
        return any((self._folder(cell) / f"summary-{key}").glob(f"*{_SUMMARY}"))

    def read_summary(self, cell: Cell, key: str) -> Any:
        stored = _intact(self._folder(cell) / f"summary-{key}", _SUMMARY)
        return next((json.loads(content) for _, content in stored), None)

    def add_inspection(self, cell: Cell, inspection: Inspection, parquet: bytes) -> None:
        self._write(cell, self._folder(cell, inspection), parquet)

    def read_inspection(self, cell: Cell, inspection: Inspection) -> pl.DataFrame | None:
        return next(_pieces(self._folder(cell, inspection)), None)
