"""Joining several sweeps into one, so that a report can compare them."""

from collections.abc import Sequence

import polars as pl

from pipeline.config.labels import labels_of
from pipeline.results.reading import (
    SweepTables,
    parameter_rows,
)


def combine(sweeps: Sequence[SweepTables]) -> SweepTables:
    """Return several sweeps as one, in which `sweep` is a further axis, numbered from 1."""
    if len(sweeps) == 1:
        return sweeps[0]
    sweeps = [one._replace(tables={**one.tables, "notes": one.notes}) for one in sweeps]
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
    return SweepTables(
        sweeps[0].folder, {name: table.with_columns(relabel) for name, table in tables.items()}
    )
