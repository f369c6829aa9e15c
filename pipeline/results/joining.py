"""From the rows of single cells to tables, in which each row stands beside its cell's parameters.

The driver joins a whole sweep here, and MLflow's process the cells that have just finished.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pipeline.support.schema import conformed

_WHOLE = ("d", "arms", "delay", "batch", "seed")
_TEXT = ("target", "worst_case_over")


class CellRows(NamedTuple):
    """One cell's part of some tables, by their names. A long part is a frame, and others rows."""

    cell: str
    parts: Mapping[str, pl.DataFrame | Sequence[Mapping[str, Any]]]


def _column(key: str, values: list[Any]) -> pl.Series:
    """Return a parameter's values as a column of the type that suits them all."""
    kinds = {type(value) for value in values if value is not None}
    if key in _WHOLE:
        return pl.Series(key, values, dtype=pl.Int64)
    if kinds == {bool}:
        return pl.Series(key, values, dtype=pl.Boolean)
    if kinds <= {int, float} and key not in _TEXT:
        return pl.Series(key, [None if v is None else float(v) for v in values], dtype=pl.Float64)
    texts = [
        v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values
    ]
    return pl.Series(key, texts, dtype=pl.String)


def parameter_table(rows: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    """Return a table with these rows of cells' ids, labels and parameters."""
    keys = [key for key in dict.fromkeys(k for row in rows for k in row) if "._target_" not in key]
    return pl.DataFrame([_column(key, [row.get(key) for row in rows]) for key in keys])


def _stacked(parts: Sequence[tuple[str, Any]]) -> pl.DataFrame:
    """Return the cells' parts of one table below one another, with a column of their ids."""
    cells, contents = zip(*parts, strict=True)
    if isinstance(contents[0], pl.DataFrame):
        table = pl.concat(contents, how="diagonal_relaxed", rechunk=True)
    else:
        table = pl.DataFrame([row for rows in contents for row in rows], infer_schema_length=None)
    owners = np.repeat(np.arange(len(cells)), list(map(len, contents)))
    return table.with_columns(cell=pl.Series(cells, dtype=pl.String).gather(owners))


def joined_tables(cells: Sequence[CellRows], parameters: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Return each table in which some cell has a row, by its name."""
    parts = defaultdict(list)
    for cell, own in cells:
        for name, part in own.items():
            if len(part):
                parts[name].append((cell, part))
    tables = {name: _stacked(own) for name, own in parts.items()}
    if "replications" in tables:
        tables["replications"] = tables["replications"].fill_nan(None)
    return {
        name: conformed(name, table)
        .join(parameters, on="cell", how="left", maintain_order="left")
        .select(*parameters.columns, pl.exclude(parameters.columns))
        for name, table in tables.items()
    }
