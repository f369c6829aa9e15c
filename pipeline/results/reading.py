"""Opening a sweep's folder."""

import contextlib
import json
import shlex
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import yaml

from pipeline.config.labels import GROUPS, NUMBERS, label_of, varying_keys
from pipeline.support.errors import SweepError
from pipeline.support.schema import (
    FORMAT_KEY,
    FORMAT_VERSION,
    OPTIONAL,
    REQUIRED,
    migrated,
    migrated_notes,
)

CONFIG, PROVENANCE, CODE, OBJECTS = "config.yaml", "provenance.json", "code", "objects.pickle"


class UnreadableSweep(SweepError):
    """The folder holds no sweep that this release can open."""


class SweepTables(NamedTuple):
    """A sweep's folder, and its tables by name."""

    folder: Path
    tables: Mapping[str, pl.DataFrame]

    @property
    def replications(self) -> pl.DataFrame:
        return self.tables["replications"]

    @property
    def curves(self) -> pl.DataFrame:
        return self.tables["curves"]

    @property
    def exponents(self) -> pl.DataFrame:
        return self.tables["exponents"]

    @property
    def notes(self) -> pl.DataFrame:
        """The table with a row for each note on a cell, and the `kind` of that note."""
        return self.tables["notes"] if "notes" in self.tables else migrated_notes(self.tables)


def written_at(folder: Path) -> datetime:
    """Return when a sweep was written: the time in its folder's name, plus how long it then ran.

    If the user has renamed the folder, the time comes from its record, or else from its files.
    """
    ran = timedelta()  # earlier releases named the folder at the end, and recorded no `seconds`
    with contextlib.suppress(OSError, LookupError, TypeError, ValueError, OverflowError):
        ran = timedelta(seconds=json.loads((folder / PROVENANCE).read_bytes())["seconds"])
    with contextlib.suppress(ValueError):
        return datetime.strptime(f"{folder.name[:19]}Z", "%Y%m%d-%H%M%S-%f%z") + ran
    with contextlib.suppress(KeyError, ValueError):
        return datetime.fromisoformat(provenance_of(folder)["started"]) + ran
    table = folder / "exponents.parquet"
    return datetime.fromtimestamp((table if table.exists() else folder).stat().st_mtime, UTC)


def sweeps_at(path: str | Path) -> list[Path]:
    """Return the folders of the sweeps at a path, the oldest first.

    The path is either one sweep's own folder or an output folder.
    """
    path = Path(path)
    for folders in ([path], (path / "sweeps").glob("*"), path.glob("2*")):
        if found := sorted(one for one in folders if (one / "exponents.parquet").is_file()):
            return sorted(found, key=written_at)
    raise UnreadableSweep(
        f"{path} holds no sweep. Give a folder such as results or results/sweeps/<id>."
    )


def sweep_folder(path: str | Path) -> Path:
    """Return the path itself if it is a sweep's folder, or an output folder's latest sweep."""
    return sweeps_at(path)[-1]


def read_table(path: Path) -> pl.DataFrame:
    """Read one table and bring it up to today's format, or raise `UnreadableSweep`."""
    try:
        with path.open("rb") as file:
            version = pl.read_parquet_metadata(file).get(FORMAT_KEY)
            file.seek(0)
            table = pl.read_parquet(file)
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise UnreadableSweep(
            f"{path} is missing or damaged ({error}). Running its sweep again rebuilds it from "
            "the store."
        ) from None
    if version is None:
        raise UnreadableSweep(f"{path} has no format version. Was it saved by another program?")
    if version not in [str(known) for known in range(1, FORMAT_VERSION + 1)]:
        raise UnreadableSweep(
            f"{path} has format version {version}, and this release reads 1 to {FORMAT_VERSION}."
        )
    return migrated(path.stem, table, int(str(version)))


def load(path: str | Path = "results") -> SweepTables:
    """Read a sweep's tables, given its folder or the output folder whose latest sweep it is."""
    folder = sweep_folder(path)
    names = [*REQUIRED, *(name for name in OPTIONAL if (folder / f"{name}.parquet").exists())]
    return SweepTables(folder, {name: read_table(folder / f"{name}.parquet") for name in names})


def stored_config(folder: Path) -> dict[str, Any]:
    """Return a sweep's command-line `arguments`, and the resolved config of its `cells`."""
    try:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        stored = yaml.load((folder / CONFIG).read_bytes(), loader)
        cells = {str(cell): dict(config) for cell, config in stored["cells"].items()}
        return {"arguments": list(map(str, stored["arguments"])), "cells": cells}
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError, ValueError) as error:
        raise UnreadableSweep(f"{folder / CONFIG} is missing or damaged ({error}).") from None


def provenance_of(folder: Path) -> dict[str, Any]:
    """Return the record of what made a sweep, such as its command and versions.

    The first release recorded only the command.
    """
    try:
        record = dict(json.loads((folder / PROVENANCE).read_bytes()))
        return {key: value for key, value in record.items() if value is not None}
    except FileNotFoundError:
        if not (folder / CONFIG).exists():
            return {}
        return {"command": shlex.join(["fucb", "sweep", *stored_config(folder)["arguments"]])}
    except (OSError, ValueError, TypeError) as error:
        raise UnreadableSweep(f"{folder / PROVENANCE} is damaged ({error}).") from None


def parameter_columns(table: pl.DataFrame) -> list[str]:
    """Return the names of the table's columns that hold parameters of its cells."""
    return [
        name
        for name in table.columns
        if "." in name or name in (*GROUPS, *NUMBERS, "worst_case_over", "sweep")
    ]


def parameter_rows(table: pl.DataFrame) -> list[dict[str, Any]]:
    """Return each row's parameters as a dict."""
    return table.select(parameter_columns(table)).to_dicts()


def swept_keys(table: pl.DataFrame) -> list[str]:
    """Return the parameters that vary in a table.

    Those that were worked out from the others are left out, as an engine is from a partition.
    """
    rows = parameter_rows(table)
    keys = varying_keys(rows)
    chosen = [key for key in keys if key not in ("engine", "scenario.content")]
    distinct = (len({label_of(row, some) for row in rows}) for some in (keys, chosen))
    return chosen if len(set(distinct)) == 1 else keys
