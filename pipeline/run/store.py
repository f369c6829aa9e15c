"""Finished work, kept under store/<code>/<cell>/ in pieces that are named by their checksum."""

import hashlib
import io
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.config import plugins
from pipeline.config.cells import Cell
from pipeline.errors import warn
from pipeline.files import write_atomically
from pipeline.run.inspection import Inspection
from pipeline.run.worker import ROW
from pipeline.schema import parquet_bytes

STAMP = "release"  # names our part of a <code>, so that outdated ones can be told
_EMPTY = pl.DataFrame(np.empty(0, dtype=ROW))


def _name(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24] + ".parquet"


def _pieces(folder: Path) -> Iterator[pl.DataFrame]:
    for path in sorted(folder.glob("*.parquet")):
        content = path.read_bytes()
        if _name(content) == path.name:
            yield pl.read_parquet(io.BytesIO(content))
        else:
            warn(f"{path} is damaged. It is set aside, and its work will be done again.")
            path.replace(path.with_suffix(".damaged"))


class Store:
    def __init__(self, output: Path) -> None:
        self._root = output / "store"
        self._added: dict[str, list[Path]] = defaultdict(list)

    def _write(self, cell: Cell, inspection: Inspection | None, content: bytes) -> None:
        path = self._folder(cell, inspection) / _name(content)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (stamp := self._root / cell.code / STAMP).exists():
            write_atomically(stamp, plugins.code_hash(()).encode())
        write_atomically(path, content)
        self._added[cell.id].append(path)

    def withdraw(self, cell: Cell) -> None:
        """Remove what this sweep has added of a cell whose code turned out to be wrong."""
        for path in self._added.pop(cell.id, []):
            path.unlink(missing_ok=True)

    def _folder(self, cell: Cell, inspection: Inspection | None = None) -> Path:
        folder = self._root / cell.code / cell.id
        return folder / f"{inspection.table}-{inspection.n}" if inspection else folder

    def add(self, cell: Cell, rows: NDArray[np.void]) -> None:
        metadata = {"parameters": json.dumps(cell.parameters)}
        self._write(cell, None, parquet_bytes(pl.DataFrame(rows), metadata))

    def read(self, cell: Cell) -> pl.DataFrame:
        """What is stored of the cell's horizons and replications, in order and without repeats."""
        if not (pieces := list(_pieces(self._folder(cell)))):
            return _EMPTY
        asked = pl.col("n").is_in(cell.horizons) & (pl.col("replication") < cell.replications)
        rows = pl.concat(pieces).filter(asked).unique(["n", "replication"], keep="first")
        return rows.sort("n", "replication")

    def add_inspection(self, cell: Cell, inspection: Inspection, parquet: bytes) -> None:
        self._write(cell, inspection, parquet)

    def read_inspection(self, cell: Cell, inspection: Inspection) -> pl.DataFrame | None:
        return next(_pieces(self._folder(cell, inspection)), None)
