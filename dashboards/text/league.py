"""Standings of rival policies, from the paired differences."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from dashboards.text.display import TextTable, significant
from fucbcore.theory.verdicts import TOLERANCE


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


def final_cases(comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return the `ratios` of each problem at the longest horizon that all its contenders have.

    Short horizons say little of a policy, and an average over them would outweigh the long ones.
    Where no horizon is common to all, the longest of those with the most contenders is taken.
    """
    if not {"n", "baseline_cell"} <= set(comparisons.columns):
        return ratios(comparisons)
    counted = comparisons.with_columns(rivals=pl.len().over("baseline_cell", "n"))
    fullest = counted.filter(pl.col("rivals") == pl.col("rivals").max().over("baseline_cell"))
    last = fullest.filter(pl.col("n") == pl.col("n").max().over("baseline_cell"))
    return ratios(last.drop("rivals"))


def standings(comparisons: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each contender, ranked by the geometric mean of its final regret ratios.

    `limit` is the mean of its limit less the baseline's, over the `limits` cases that have both.
    `slower` and `faster` count those in which its regret surely grows so, by over the tolerance.
    """
    limit, low, high = (
        pl.col(name) if name in comparisons.columns else pl.col("ratio") * None
        for name in ("limit_difference", "limit_difference_low", "limit_difference_high")
    )
    return (
        final_cases(comparisons)
        .group_by("contender", "baseline")
        .agg(
            ratio=pl.col("ratio").log().sort().mean().exp(),
            worst=pl.col("ratio").max(),
            cases=pl.len(),
            better=(pl.col("difference_high") < 0).sum(),
            worse=(pl.col("difference_low") > 0).sum(),
            limit=limit.sort().mean(),
            limits=limit.count(),
            slower=(high < -TOLERANCE).sum(),
            faster=(low > TOLERANCE).sum(),
        )
        .sort("ratio", "contender")
    )


def _limit_entries(row: Mapping[str, Any]) -> list[str]:
    """Format how a contender's limits stand to the baseline's."""
    if not row["limits"] or row["contender"] == row["baseline"]:
        return ["-"] * 3
    counts = (f"{row[key]} of {row['limits']}" for key in ("slower", "faster"))
    return [f"{round(row['limit'], 3) + 0.0:+.3f}", *counts]


def standings_table(comparisons: pl.DataFrame) -> TextTable:
    """Return the standings as text, with columns on the limits if some contender has one."""
    header = ["contender", "regret / baseline", "worst ratio", "cases"]
    header += [
        "surely better",
        "surely worse",
        "limit - baseline's",
        "grows slower",
        "grows faster",
    ]
    rows = [
        [
            row["contender"] + (" (baseline)" if row["contender"] == row["baseline"] else ""),
            *(significant(row[key]) for key in ("ratio", "worst", "cases", "better", "worse")),
            *_limit_entries(row),
        ]
        for row in standings(comparisons).iter_rows(named=True)
    ]
    width = len(header) if any(row[-1] != "-" for row in rows) else len(header) - 3
    return TextTable(header[:width], [row[:width] for row in rows], range(1, width))
