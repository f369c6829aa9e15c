"""Standings of rival policies, from the paired differences."""

import polars as pl

from dashboards.text.display import TextTable, significant


def ratios(comparisons: pl.DataFrame) -> pl.DataFrame:
    """Add columns for regret over the baseline's, and for the paired interval on that scale.

    Rows in which either regret is not positive are dropped.
    """
    scale = pl.col("baseline_regret")
    return comparisons.filter(scale > 0, pl.col("regret_mean") > 0).with_columns(
        ratio=pl.col("regret_mean") / scale,
        ratio_low=1 + pl.col("difference_low") / scale,
        ratio_high=1 + pl.col("difference_high") / scale,
    )


def standings(comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each contender, ranked by the geometric mean of its regret ratios."""
    return (
        ratios(comparisons)
        .group_by("contender", "baseline")
        .agg(
            ratio=pl.col("ratio").log().sort().mean().exp(),
            worst=pl.col("ratio").max(),
            cases=pl.len(),
            better=(pl.col("difference_high") < 0).sum(),
            worse=(pl.col("difference_low") > 0).sum(),
        )
        .sort("ratio", "contender")
    )


def standings_table(comparisons: pl.DataFrame) -> TextTable:
    header = (
        "contender",
        "regret / baseline",
        "worst ratio",
        "cases",
        "surely better",
        "surely worse",
    )
    rows = [
        [
            row["contender"] + (" (baseline)" if row["contender"] == row["baseline"] else ""),
            *(significant(row[key]) for key in ("ratio", "worst", "cases", "better", "worse")),
        ]
        for row in standings(comparisons).iter_rows(named=True)
    ]
    return TextTable(header, rows, range(1, 6))
