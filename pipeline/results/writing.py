"""A sweep's folder: its tables, each row beside the parameters of its cell."""

import hashlib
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
from pipeline.results.exponent_row import NOTE_ROWS
from pipeline.results.reading import CONFIG
from pipeline.results.summaries import Summary, summarise
from pipeline.results.trials import trial_rows
from pipeline.run.inspection import Inspection, inspections_of
from pipeline.run.store import Store, missing
from pipeline.support.schema import conformed, parquet_bytes
from pipeline.trial.study import warnings_of

_WHOLE = ("d", "arms", "delay", "batch", "seed")
_TEXT = ("target", "worst_case_over")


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


def _parameter_table(cells: Sequence[Cell]) -> pl.DataFrame:
    rows = [{"cell": cell.id, "label": cell.label, **cell.parameters} for cell in cells]
    keys = dict.fromkeys(key for row in rows for key in row if not key.endswith("._target_"))
    return pl.DataFrame([_column(key, [row.get(key) for row in rows]) for key in keys])


def _from_rows(rows: Sequence[tuple[Cell, Row]]) -> pl.DataFrame:
    return pl.DataFrame([{"cell": cell.id, **row} for cell, row in rows], infer_schema_length=None)


def _from_frames(frames: Sequence[tuple[Cell, pl.DataFrame]]) -> pl.DataFrame:
    marked = [frame.with_columns(cell=pl.lit(cell.id)) for cell, frame in frames]
    return pl.concat(marked, how="diagonal_relaxed")


def _inspected(cell: Cell, needed: Sequence[Inspection], store: Store) -> dict[str, pl.DataFrame]:
    """Read a cell's traces and maps from the store, by the name of their table."""
    tables = {inspection.table: store.read_inspection(cell, inspection) for inspection in needed}
    found = {name: table for name, table in tables.items() if table is not None}
    if len(found) < len(tables):
        raise missing(cell)
    return found


def _without_note_rows(exponents: Row) -> Row:
    return {key: value for key, value in exponents.items() if key != NOTE_ROWS}


def _note_rows(summary: Summary) -> list[Row]:
    """Return the notes on a cell's result, and then the warnings about its trial's file."""
    study = summary.cell.source.study
    warnings = warnings_of(study) if study else []
    own = [{"kind": str(note.kind), "text": str(note)} for note in warnings]
    return [*summary.exponents.get(NOTE_ROWS, ()), *own]


def assemble(
    summaries: Sequence[Summary],
    inspected: Mapping[str, Mapping[str, pl.DataFrame]],
    options: Options,
) -> dict[str, pl.DataFrame]:
    """Return all of a sweep's tables by name, with each row beside its cell's parameters."""
    cells = [summary.cell for summary in summaries]
    worst = (
        comparisons.worst_cases(summaries, options.worst_case_over)
        if options.worst_case_over
        else []
    )
    fitted = [*summaries, *worst]
    rows = {
        "curves": [(summary.cell, row) for summary in fitted for row in summary.curve],
        "exponents": [(summary.cell, _without_note_rows(summary.exponents)) for summary in fitted],
        "notes": [(summary.cell, row) for summary in fitted for row in _note_rows(summary)],
        "comparisons": comparisons.paired_differences(worst or summaries),
        **trial_rows(summaries),
    }
    frames = {
        "replications": [
            (summary.cell, summary.replications.fill_nan(None)) for summary in summaries
        ]
    }
    for name in ("maps", "decisions", "bins") if options.trace else ("maps",):
        frames[name] = [(c, inspected[c.id][name]) for c in cells if name in inspected[c.id]]
    tables = {name: _from_frames(parts) for name, parts in frames.items() if parts}
    tables |= {name: _from_rows(parts) for name, parts in rows.items() if parts}

    parameters = _parameter_table([summary.cell for summary in fitted])
    return {
        name: conformed(name, table)
        .join(parameters, on="cell", how="left", maintain_order="left")
        .select(*parameters.columns, pl.exclude(parameters.columns))
        for name, table in tables.items()
    }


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


def write_sweep(
    output: Path,
    tables: Mapping[str, pl.DataFrame],
    cells: Sequence[Cell],
    arguments: Sequence[str] = (),
    record: Mapping[str, bytes] | None = None,
) -> Path:
    """Write a new sweep's folder, which appears whole or not at all, and return its path.

    `record` has further files, by their paths in the folder.
    """
    name = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"[:-3] + f"-{secrets.token_hex(2)}"
    partial = output / f".{name}.partial"
    partial.mkdir()
    try:
        for table_name, table in tables.items():
            write_atomically(partial / f"{table_name}.parquet", parquet_bytes(table))
        write_atomically(partial / CONFIG, _resolved_config(cells, arguments))
        for path, content in (record or {}).items():
            (partial / path).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(partial / path, content)
        sync_folder(partial)
        folder = partial.rename(output / "sweeps" / name)
        sync_folder(folder.parent)
        return folder
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def summary_of(cell: Cell, store: Store) -> Summary:
    """Return a cell's summary from the store, or else work it out and store it.

    Summaries are stored because their predictions take longer than a small simulation.
    """
    rows = store.read_all(cell)
    numbers = rows.select("n", "regret", "suboptimal", "bins").to_numpy().tobytes()
    key = hashlib.sha256(numbers + repr(cell.precision).encode()).hexdigest()[:16]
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
) -> Path:
    """Assemble the summaries' tables, write them as a new sweep, and return its folder.

    `grid` lists all the cells that were planned, if those are more than the summaries' cells.
    """
    cells = [summary.cell for summary in summaries]
    needed = inspections_of(grid or cells)
    inspected = {cell.id: _inspected(cell, needed[cell.id], store) for cell in cells}
    tables = assemble(summaries, inspected, options)
    record = record or provenance.collect(cells, options)
    return write_sweep(options.output, tables, cells, options.arguments, record)
