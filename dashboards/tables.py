"""Several sweeps as one. It also hands on the names for opening a sweep, as released."""

from collections.abc import Sequence

import polars as pl

from pipeline.config.labels import labels_of
from pipeline.results.reading import (
    Sweep,
    UnreadableSweep,
    load,
    parameter_columns,
    parameter_rows,
    sweep_folder,
)
from pipeline.schema import FORMAT_KEY, FORMAT_VERSION, OPTIONAL, REQUIRED

__all__ = [
    "FORMAT_KEY", "FORMAT_VERSION", "OPTIONAL", "REQUIRED", "Sweep", "UnreadableSweep", "combine",
    "load", "parameter_columns", "sweep_folder",
]  # fmt: skip


def combine(sweeps: Sequence[Sweep]) -> Sweep:
    """Several sweeps as one, in which `sweep` is a further axis, numbered from 1."""
    if len(sweeps) == 1:
        return sweeps[0]
    tables = {}
    for name in dict.fromkeys(name for sweep in sweeps for name in sweep.tables):
        parts = [
            sweep.tables[name].with_columns(
                pl.selectors.ends_with("cell") + f"/{number}", sweep=number
            )
            for number, sweep in enumerate(sweeps, start=1)
            if name in sweep.tables
        ]
        tables[name] = pl.concat(parts, how="diagonal_relaxed")
    cells = tables["exponents"]
    labels = dict(zip(cells["cell"], labels_of(parameter_rows(cells)), strict=True))
    relabel = pl.col("cell").replace_strict(labels).alias("label")
    return Sweep(
        sweeps[0].folder, {name: table.with_columns(relabel) for name, table in tables.items()}
    )
