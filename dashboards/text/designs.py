"""What each design costs in regret, and what its analysis then achieves."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from dashboards.text.display import TextTable, by_axes, percent, significant
from pipeline.results.reading import SweepTables, parameter_rows, swept_keys

TITLE = "Precision against regret"
_KEY = (
    "Regret is per subject: during the experiment, and under the rule that it recommends. Width "
    "and coverage are those of the arms' 95% intervals, and unweighted is the coverage of an "
    "ordinary trial's. Power is how often the arms are shown to differ, when over all subjects "
    "they truly differ by the last column."
)
_OF_A_TRIAL = (
    " That is the fitted population's difference. Where it exceeds the trial's own estimate, power "
    "is too hopeful, so size an experiment by width."
)


def analysed(sweep: SweepTables) -> pl.DataFrame:
    """Return the rows of `curves` that have an analysis.

    Worst cases are left out, since they have no analysis of their own.
    """
    rows = sweep.curves.drop_nulls("power")
    return rows.filter(pl.col("worst_cell").is_null()) if "worst_cell" in rows.columns else rows


def cells_of(sweep: SweepTables) -> pl.DataFrame:
    """Return the rows of `exponents` for the cells that have an analysis."""
    return sweep.exponents.join(analysed(sweep), on="cell", how="semi", maintain_order="left")


def key(sweep: SweepTables) -> str:
    """Return the text that explains the columns of the table of designs."""
    return _KEY + _OF_A_TRIAL if "gains" in sweep.tables else _KEY


def _cells(row: Mapping[str, Any]) -> list[str]:
    """Return the table's entries for one cell at one horizon."""
    coverages = (row["coverage"], row["unweighted_coverage"])
    return [
        row["label"],
        f"{row['n']:,}",
        *map(
            significant, (row["regret_mean"] / row["n"], row["rule_regret"], row["interval_width"])
        ),
        *("-" if share is None else percent(share) for share in coverages),
        f"{row['power']:.0%} [{row['power_low']:.0%}, {row['power_high']:.0%}]",
        significant(row["true_difference"]),
    ]


def table(rows: pl.DataFrame) -> TextTable:
    """Return the table of regret, width, coverage and power for these rows of `curves`."""
    header = (
        "cell", "n", "regret", "rule's regret", "width", "coverage", "unweighted", "power",
        "true difference",
    )  # fmt: skip
    whole = TextTable(header, list(map(_cells, rows.iter_rows(named=True))), range(1, len(header)))
    return by_axes(whole, parameter_rows(rows), swept_keys(rows) or ["explore"])
