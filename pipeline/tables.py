"""A sweep's folder: its tables, each row beside the parameters of its cell."""

import json
import secrets
import shutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from pipeline import comparisons, inspection
from pipeline.cells import Cell
from pipeline.files import parquet_bytes, write_atomically
from pipeline.options import Options
from pipeline.summaries import Row, Summary
from pipeline.trial import findings

_MOST_MAPS = 4
_MAP_HORIZON = 2 * 10**5
_WHOLE = ("d", "arms", "delay", "batch", "seed")
_TEXT = ("target", "worst_case_over")


def _column(key: str, values: list[Any]) -> pl.Series:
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
    table = pl.DataFrame([{"cell": cell.id, **row} for cell, row in rows], infer_schema_length=None)
    return table.with_columns(pl.selectors.by_dtype(pl.Null).cast(pl.Float64))


def _from_frames(frames: Sequence[tuple[Cell, pl.DataFrame]]) -> pl.DataFrame:
    marked = [frame.with_columns(cell=pl.lit(cell.id)) for cell, frame in frames]
    return pl.concat(marked, how="diagonal_relaxed")


def _inspections(cells: Sequence[Cell], trace: bool) -> dict[str, list[tuple[Cell, pl.DataFrame]]]:
    frames = defaultdict(list)
    mappable = [cell for cell in cells if inspection.can_map(cell)]
    for cell in mappable[:: -(-len(mappable) // _MOST_MAPS) or 1]:
        followed = inspection.follow(cell, inspection.followed_horizon(cell, _MAP_HORIZON))
        frames["maps"].append((cell, inspection.treatment_map(cell, followed)))
    for cell in cells if trace else ():
        followed = inspection.follow(cell, inspection.followed_horizon(cell))
        frames["decisions"].append(
            (cell, followed.decisions.with_columns(n=pl.lit(followed.n, pl.Int64)))
        )
        frames["bins"].append((cell, inspection.bins_table(followed)))
    return frames


def build_tables(
    summaries: Sequence[Summary], placebos: Mapping[str, Sequence[pl.DataFrame]], options: Options
) -> dict[str, pl.DataFrame]:
    cells = [summary.cell for summary in summaries]
    worst = (
        comparisons.worst_cases(summaries, options.worst_case_over)
        if options.worst_case_over
        else []
    )
    fitted = [*summaries, *worst]
    rows = {
        "curves": [(summary.cell, row) for summary in fitted for row in summary.curve],
        "exponents": [(summary.cell, summary.exponents) for summary in fitted],
        "comparisons": comparisons.paired_differences(worst or summaries),
        **findings.trial_rows(summaries, placebos),
    }
    frames = {"replications": [(summary.cell, summary.replications) for summary in summaries]}
    frames |= _inspections(cells, options.trace)
    tables = {name: _from_frames(parts) for name, parts in frames.items()}
    tables |= {name: _from_rows(parts) for name, parts in rows.items() if parts}

    parameters = _parameter_table([summary.cell for summary in fitted])
    return {
        name: table.join(parameters, on="cell", how="left", maintain_order="left").select(
            *parameters.columns, pl.exclude(parameters.columns)
        )
        for name, table in tables.items()
    }


def _resolved_config(cells: Sequence[Cell]) -> bytes:
    configs = {cell.id: {**cell.config, "horizons": list(cell.horizons)} for cell in cells}
    content = {"arguments": sys.argv[1:], "cells": json.loads(json.dumps(configs))}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(content, Dumper=dumper, sort_keys=False, allow_unicode=True).encode()


def write_sweep(output: Path, tables: Mapping[str, pl.DataFrame], cells: Sequence[Cell]) -> Path:
    """The folder appears whole or not at all."""
    name = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"[:-3] + f"-{secrets.token_hex(2)}"
    partial = output / f".{name}.partial"
    partial.mkdir()
    try:
        for table_name, table in tables.items():
            write_atomically(partial / f"{table_name}.parquet", parquet_bytes(table))
        write_atomically(partial / "config.yaml", _resolved_config(cells))
        return partial.rename(output / "sweeps" / name)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
