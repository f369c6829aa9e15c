"""Finished work, kept under store/<code>/<cell>/ in pieces that are named by their checksum."""

import hashlib
import io
import json
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.cells import Cell
from pipeline.errors import warn
from pipeline.files import parquet_bytes, write_atomically
from pipeline.worker import ROW

_EMPTY = pl.DataFrame(np.empty(0, dtype=ROW))


def _name(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24] + ".parquet"


class Store:
    def __init__(self, output: Path) -> None:
        self._root = output / "store"

    def _folder(self, cell: Cell) -> Path:
        return self._root / cell.code / cell.id

    def add(self, cell: Cell, rows: NDArray[np.void]) -> None:
        content = parquet_bytes(pl.DataFrame(rows), {"parameters": json.dumps(cell.parameters)})
        self._folder(cell).mkdir(parents=True, exist_ok=True)
        write_atomically(self._folder(cell) / _name(content), content)

    def read(self, cell: Cell) -> pl.DataFrame:
        """What is stored of the cell's horizons and replications, in order and without repeats."""
        pieces = [_EMPTY]
        for path in sorted(self._folder(cell).glob("*.parquet")):
            content = path.read_bytes()
            if _name(content) == path.name:
                pieces.append(pl.read_parquet(io.BytesIO(content)))
            else:
                warn(f"{path} is damaged. It is set aside, and its work will be done again.")
                path.replace(path.with_suffix(".damaged"))
        if len(pieces) == 1:
            return _EMPTY
        asked = pl.col("n").is_in(cell.horizons) & (pl.col("replication") < cell.replications)
        rows = pl.concat(pieces).filter(asked).unique(["n", "replication"], keep="first")
        return rows.sort("n", "replication")
