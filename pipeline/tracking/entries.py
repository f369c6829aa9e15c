"""What MLflow is told about each cell, from a sweep's tables alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from pipeline.results.reading import SweepTables, parameter_columns
from pipeline.support.naming import digest
from pipeline.support.schema import TABLES

_ATTACHED = ("replications", "curves", "exponents", "gains", "arms", "rules")
_BY_N = (
    "regret_mean",
    "regret_se",
    "suboptimal_mean",
    "predicted_regret",
    "uniform_regret",
    "upper_bound",
    "lower_bound",
    "regret_floor",
    "starved_regret",
)
_ANALYSED = ("coverage", "interval_width", "power", "rule_regret")
_LOOSE = "The verdict is from an earlier release's loose rule: run the sweep again."


def _key(cell: str, code: str, horizons: list[int], replications: list[int]) -> str:
    return digest([cell, code, horizons, replications])[:24]


def keys_of(sweep: SweepTables) -> dict[str, str]:
    """Return the key of each cell's run by the cell's id, in the order of `exponents`."""
    sizes = sweep.curves.group_by("cell").agg("n", "replications")
    cells = sweep.exponents.select("cell", "code").join(sizes, on="cell", maintain_order="left")
    return {row[0]: _key(*row) for row in cells.iter_rows()}


class CellRun(NamedTuple):
    """The content of one cell's MLflow run: its row of `exponents` and its part of each table."""

    row: Mapping[str, Any]
    tables: Mapping[str, pl.DataFrame]

    @property
    def key(self) -> str:
        """The hash that identifies this run. Runs with equal keys have equal results."""
        sizes = (self.tables["curves"][name].to_list() for name in ("n", "replications"))
        return _key(self.row["cell"], self.row["code"], *sizes)

    @property
    def size(self) -> str:
        """The longest horizon and its number of replications, as text for a run's name."""
        n, replications = (self.tables["curves"][name][-1] for name in ("n", "replications"))
        return f"n={n:.3g} replications={replications}"

    @property
    def seconds(self) -> float:
        """The CPU time of simulating the cell, or 0 for a worst case, which has no replications."""
        rows = self.tables.get("replications")
        return 0.0 if rows is None else float(rows["seconds"].sum())

    @property
    def notes(self) -> str:
        """The cell's notes, with a warning if its verdict is from the earlier, loose rule."""
        is_loose = self.row["tolerance"] == TABLES["exponents"]["tolerance"].before
        return " ".join(filter(None, [_LOOSE if is_loose else "", self.row["notes"]]))

    def parameters(self) -> dict[str, Any]:
        names, curve = ("cell", *parameter_columns(self.tables["exponents"])), self.tables["curves"]
        sizes = {"horizons": curve["n"].to_list(), "replications": curve["replications"].max()}
        return {name: self.row[name] for name in names if self.row[name] is not None} | sizes

    def metrics(self) -> Iterator[tuple[str, float, int]]:
        """Yield the name, value and step of each metric to log."""
        for key, value in self.row.items():
            if (
                ("exponent" in key or key.endswith(("_rate", "_uniform", "_ratio", "_log_power")))
                and "." not in key
                and value is not None
            ):
                yield key, value, 0
        for row in self.tables["curves"][["n", *_BY_N, *_ANALYSED]].iter_rows(named=True):
            # On a linear axis of these steps, the logarithms make a log-log chart.
            step = round(100 * math.log10(row["n"]))
            yield "log10_n", math.log10(row["n"]), step
            for key in _BY_N:
                name = key.removesuffix("_mean")
                if row[key] is not None:
                    yield name, row[key], row["n"]
                if row[key] and key != "regret_se":
                    yield f"log10_{name}", math.log10(row[key]), step
            yield from ((key, row[key], row["n"]) for key in _ANALYSED if row[key] is not None)
        gains = self.tables["gains"].drop_nulls("rule_gain") if "gains" in self.tables else None
        for row in () if gains is None else gains.iter_rows(named=True):
            for key, value in row.items():
                if key.startswith(("gain_over_", "rule_gain")) and value is not None:
                    yield key, value, row["n"]


def entries_of(sweep: SweepTables, cells: Sequence[str] | None = None) -> list[CellRun]:
    """Return the content of an MLflow run for each cell of a sweep, or for those with these ids."""
    tables = {name: sweep.tables[name] for name in _ATTACHED if name in sweep.tables}
    if cells is not None:
        tables = {name: own.filter(pl.col("cell").is_in(cells)) for name, own in tables.items()}
    parts = {name: own.partition_by("cell", as_dict=True) for name, own in tables.items()}
    return [
        CellRun(
            row,
            {name: part[row["cell"],] for name, part in parts.items() if (row["cell"],) in part},
        )
        for row in tables["exponents"].iter_rows(named=True)
    ]
