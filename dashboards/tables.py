"""Opening a sweep's folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from dashboards.labels import GROUPS, NUMBERS, labels_of

FORMAT_KEY, FORMAT_VERSION = "fucb_format_version", 2
REQUIRED = ("replications", "curves", "exponents")
OPTIONAL = ("comparisons", "maps", "decisions", "bins", "arms", "gains", "rules")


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


def _from_version_1(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """It had no prediction. Its verdicts are kept, beside the loose tolerance that they rest on."""
    limits = ["exponent_limit", "exponent_limit_low", "exponent_limit_high"]
    limits += ["predicted_exponent", "limit_log_power"]
    ratios = ("prediction_ratio", "prediction_ratio_low", "prediction_ratio_high")
    added = {
        "curves": ("predicted_regret", "predicted_suboptimal"),
        "exponents": (*limits, *(f"suboptimal_{column}" for column in limits), *ratios),
    }
    table = table.with_columns(pl.lit(None, pl.Float64).alias(c) for c in added.get(name, ()))
    if name != "exponents":
        return table
    return table.with_columns(
        rate_log_power=1.0,
        rate_is_fallback=pl.col("notes").str.contains("Assumption 3.6 is not", literal=True),
        tolerance=0.08,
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
    if version not in ("1", str(FORMAT_VERSION)):
        raise UnreadableSweep(
            f"{path} has format version {version}, and this release reads 1 to {FORMAT_VERSION}."
        )
    return _from_version_1(path.stem, table) if version == "1" else table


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
    labels = dict(
        zip(
            cells["cell"], labels_of(cells.select(parameter_columns(cells)).to_dicts()), strict=True
        )
    )
    relabel = pl.col("cell").replace_strict(labels).alias("label")
    return Sweep(
        sweeps[0].folder, {name: table.with_columns(relabel) for name, table in tables.items()}
    )
