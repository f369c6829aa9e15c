"""Opening a sweep's folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pipeline.config.labels import GROUPS, NUMBERS
from pipeline.schema import FORMAT_KEY, FORMAT_VERSION, OPTIONAL, REQUIRED, migrated


class UnreadableSweep(ValueError):
    """The folder holds no sweep that this release can open."""


class Sweep(NamedTuple):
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


def sweep_folder(path: str | Path) -> Path:
    """The path itself if it is a sweep's folder, or the latest sweep of an output folder."""
    path = Path(path)
    for folder in [
        path,
        *sorted((path / "sweeps").glob("*"), reverse=True),
        *sorted(path.glob("2*"), reverse=True),
    ]:
        if (folder / "exponents.parquet").is_file():
            return folder
    raise UnreadableSweep(
        f"{path} holds no sweep. Give a folder such as results or results/sweeps/<id>."
    )


def _read(path: Path) -> pl.DataFrame:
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
    if version not in [str(known) for known in range(1, FORMAT_VERSION + 1)]:
        raise UnreadableSweep(
            f"{path} has format version {version}, and this release reads 1 to {FORMAT_VERSION}."
        )
    return migrated(path.stem, table, int(str(version)))


def load(path: str | Path = "results") -> Sweep:
    """A sweep's tables, from its folder or from the output folder whose latest sweep it is."""
    folder = sweep_folder(path)
    names = [*REQUIRED, *(name for name in OPTIONAL if (folder / f"{name}.parquet").exists())]
    return Sweep(folder, {name: _read(folder / f"{name}.parquet") for name in names})


def parameter_columns(table: pl.DataFrame) -> list[str]:
    return [
        name
        for name in table.columns
        if "." in name or name in (*GROUPS, *NUMBERS, "worst_case_over", "sweep")
    ]
