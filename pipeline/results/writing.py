"""A sweep's folder: its tables, each row beside the parameters of its cell."""

import json
import secrets
import shutil
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from fucbcore.base.files import sync_folder, write_atomically
from pipeline.config.cells import Cell
from pipeline.config.options import Options
from pipeline.results import comparisons, provenance
from pipeline.results.curve_rows import Row
from pipeline.results.exponent_row import BOUND_FACTS, NOTE_ROWS
from pipeline.results.joining import CellRows, joined_tables, parameter_table
from pipeline.results.reading import CONFIG
from pipeline.results.summaries import Summary, summarise
from pipeline.results.trials import trial_rows
from pipeline.run.inspection import Inspection, inspections_of
from pipeline.run.store import Store, missing, summary_key
from pipeline.support.schema import parquet_bytes
from pipeline.trial.study import warnings_of


def parameters_of(cells: Sequence[Cell]) -> pl.DataFrame:
    """Return a table with a row for each cell, of its id, label and parameters."""
    return parameter_table([{"cell": c.id, "label": c.label, **c.parameters} for c in cells])


def _inspected(cell: Cell, needed: Sequence[Inspection], store: Store) -> dict[str, pl.DataFrame]:
    """Read a cell's traces and maps from the store, by the name of their table."""
    tables = {inspection.table: store.read_inspection(cell, inspection) for inspection in needed}
    found = {name: table for name, table in tables.items() if table is not None}
    if len(found) < len(tables):
        raise missing(cell)
    return found


def _columns_only(exponents: Row) -> Row:
    return {key: value for key, value in exponents.items() if key not in (NOTE_ROWS, BOUND_FACTS)}


def _note_rows(summary: Summary) -> list[Row]:
    """Return the notes on a cell's result, and then the warnings about its trial's file."""
    study = summary.cell.study
    warnings = warnings_of(study) if study else []
    own = [{"kind": str(note.kind), "text": str(note)} for note in warnings]
    return [*summary.exponents.get(NOTE_ROWS, ()), *own]


def rows_of(summary: Summary) -> CellRows:
    """Return a cell's part of every table that depends on no other cell."""
    parts: dict[str, Any] = {
        "curves": summary.curve,
        "exponents": [_columns_only(summary.exponents)],
        "notes": _note_rows(summary),
    }
    if not summary.cell.parameters.get("worst_case_over"):  # which only repeats others' rows
        parts["replications"] = summary.replications
        parts |= {name: [row for _, row in own] for name, own in trial_rows([summary]).items()}
    return CellRows(summary.cell.id, parts)


def assemble(
    summaries: Sequence[Summary],
    inspected: Mapping[str, Mapping[str, pl.DataFrame]],
    options: Options,
) -> dict[str, pl.DataFrame]:
    """Return all of a sweep's tables by name, with each row beside its cell's parameters."""
    key = options.worst_case_over
    worst = comparisons.worst_cases(summaries, key) if key else []
    fitted, compared = [*summaries, *worst], comparisons.paired_differences(worst or summaries)
    followed = ("maps", "decisions", "bins") if options.trace else ("maps",)
    parts = [
        *map(rows_of, fitted),
        *(CellRows(cell.id, {"comparisons": [row]}) for cell, row in compared),
        *(
            CellRows(summary.cell.id, {name: table})
            for summary in summaries
            for name, table in inspected[summary.cell.id].items()
            if name in followed
        ),
    ]
    return joined_tables(parts, parameters_of([summary.cell for summary in fitted]))


def _resolved_config(cells: Sequence[Cell], arguments: Sequence[str]) -> bytes:
    """Return the content of config.yaml: the command's arguments and every cell's config."""
    configs = {
        cell.id: {**cell.config, "horizons": list(cell.horizons)}
        | {"replications": cell.replications, "precision": cell.precision}
        for cell in cells
    }
    content = {"arguments": list(arguments), "cells": json.loads(json.dumps(configs))}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(content, Dumper=dumper, sort_keys=False, allow_unicode=True).encode()


def new_sweep_name() -> str:
    """Return a name for a sweep's folder, which starts with the time."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"[:-3] + f"-{secrets.token_hex(2)}"


def write_sweep(
    output: Path,
    tables: Mapping[str, pl.DataFrame],
    cells: Sequence[Cell],
    arguments: Sequence[str] = (),
    record: Mapping[str, bytes] | None = None,
    name: str | None = None,
) -> Path:
    """Write a new sweep's folder, which appears whole or not at all, and return its path.

    `record` has further files, by their paths in the folder.
    """
    name = name or new_sweep_name()
    partial = output / f".{name}.partial"
    partial.mkdir()
    try:
        for table_name, table in tables.items():
            write_atomically(partial / f"{table_name}.parquet", parquet_bytes(table))
        write_atomically(partial / CONFIG, _resolved_config(cells, arguments))
        for path, content in provenance.finished(record or {}).items():
            (partial / path).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(partial / path, content)
        sync_folder(partial)
        folder = partial.rename(output / "sweeps" / name)
        sync_folder(folder.parent)
        return folder
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def summary_of(cell: Cell, store: Store) -> Summary:
    """Return a cell's summary from the store, or else work it out in this process and store it."""
    rows = store.read_all(cell)
    key = summary_key(cell, rows)
    if stored := store.read_summary(cell, key):
        return Summary(cell, rows, *stored)
    summary = summarise(cell, rows)
    store.add_summary(cell, key, [summary.curve, summary.exponents])
    return summary


def write_summaries(
    summaries: Sequence[Summary],
    store: Store,
    options: Options,
    grid: Sequence[Cell] = (),
    record: Mapping[str, bytes] | None = None,
    name: str | None = None,
) -> Path:
    """Assemble the summaries' tables, write them as a new sweep, and return its folder.

    `grid` lists all the cells that were planned, if those are more than the summaries' cells.
    """
    cells = [summary.cell for summary in summaries]
    needed = inspections_of(grid or cells)
    inspected = {cell.id: _inspected(cell, needed[cell.id], store) for cell in cells}
    tables = assemble(summaries, inspected, options)
    record = record or provenance.collect(cells, options)
    return write_sweep(options.output, tables, cells, options.arguments, record, name)
