"""A trial's arms, rule and gains as tables for people."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dashboards.text.display import TextTable, percent


def rounded(value: float, low: float | None, high: float | None) -> list[str]:
    """Format a value and its interval's ends to two digits of the interval's half width."""
    if low is None or high is None:
        return [f"{value:,.6g}"]
    doubt = (high - low) / 2
    digits = 1 - math.floor(math.log10(doubt)) if doubt > 1e-9 * abs(value) else 99
    if not -12 < digits < 12:
        return [f"{one:z.6g}" for one in (value, low, high)]
    return [f"{one:z,.{max(digits, 0)}f}" for one in (value, low, high)]


def with_interval(value: float | None, low: float | None, high: float | None) -> str:
    """Format an estimate as `value [low, high]`, or None as a dash."""
    if value is None:
        return "-"
    shown, *ends = rounded(value, low, high)
    return f"{shown} [{', '.join(ends)}]" if ends else shown


def ends_of(row: Mapping[str, Any], name: str) -> tuple[Any, Any, Any]:
    """Return the value in the column `name`, and the two ends of its interval."""
    return row[name], row[f"{name}_low"], row[f"{name}_high"]


def arms_table(arms: pl.DataFrame) -> TextTable:
    """Return the table of each arm's rows, its estimates, and its distance from the best arm."""
    distinct = arms.unique(["functional", "arm", "count", "value"], maintain_order=True)
    rows = [
        [
            row["functional"],
            row["arm"],
            f"{row['count']:,}",
            f"{row['value'] if row['unadjusted'] is None else row['unadjusted']:,.6g}",
            with_interval(*ends_of(row, "estimate")),
            with_interval(*ends_of(row, "shortfall"))
            if row["shortfall_se"] or row["shortfall"]
            else "-",
        ]
        for row in distinct.iter_rows(named=True)
    ]
    name = arms["scenario.arm"][0]
    header = ("functional", name, "rows", "unadjusted", "estimate [95%]", "behind the best [95%]")
    return TextTable(header, rows, range(2, 6))


def rule_table(rule: pl.DataFrame, arms: Sequence[str] = ()) -> TextTable:
    """Return the table of a rule's groups and the arm that each group gets.

    Given the labels of the `arms`, the table also has each arm's value in each group.
    """
    arms = () if rule["arm_values"].has_nulls() else arms
    rows = [
        [
            row["group"],
            row["treatment"],
            percent(row["share"]),
            *(map(with_interval, *ends_of(row, "arm_values")) if arms else ()),
        ]
        for row in rule.iter_rows(named=True)
    ]
    name = rule["scenario.arm"][0]
    header = ("group", f"gets {name}", "share", *(f"value of {arm}" for arm in arms))
    return TextTable(header, rows, range(2, len(header)))


def own_size_first(gains: pl.DataFrame) -> pl.DataFrame:
    """Sort the rows by horizon, but put those at the trial's own size first."""
    is_other = (pl.col("n") != pl.col("trial_size")).fill_null(True)
    return gains.sort(is_other, "n", maintain_order=True)


def gains_table(gains: pl.DataFrame) -> TextTable:
    """Return the table of gains over equal randomisation and over the best single arm."""
    rows = [
        [
            row["label"],
            f"{row['n']:,}",
            *(
                with_interval(*ends_of(row, f"gain_over_{rival}"))
                for rival in ("uniform", "best_arm")
            ),
        ]
        for row in own_size_first(gains).iter_rows(named=True)
    ]
    header = ("assigned by", "subjects", "over equal randomisation", "over the best single arm")
    return TextTable(header, rows, range(1, 4))
