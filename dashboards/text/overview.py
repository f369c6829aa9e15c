"""The overview of a large sweep: how many cells have each verdict, and which cells disagree."""

from typing import NamedTuple

import polars as pl

from dashboards.text.display import (
    TextTable,
    by_axes,
    exponent_table,
    has_loose_verdict,
    percent,
)
from dashboards.text.findings import verdict_groups
from fucbcore.theory import verdicts
from pipeline.results.reading import parameter_rows, swept_keys

MOST_READ = 40  # rows. A longer table is searched rather than read
# The gravest come first. A slope is not among them, since it does not show the limit.
_DISAGREEING = (verdicts.ABOVE, verdicts.DEPARTS, verdicts.BELOW)
_DECIDED = (*_DISAGREEING, verdicts.AGREES, verdicts.WITHIN_BOUND)


class Overview(NamedTuple):
    """The counts by verdict, and the cells that disagree, with sentences that introduce those."""

    counts: TextTable
    disagreement: str
    disagreeing: TextTable | None


def _share(count: int, total: int) -> str:
    """Format a share in percent, which reads 100% only for all."""
    return "over 99%" if 0.99 * total < count < total else percent(count / total)


def verdict_counts(cells: pl.DataFrame) -> TextTable:
    """Return a table of how many cells have each verdict, the most common first."""
    rows = [
        [verdict, f"{own.height:,}", _share(own.height, cells.height), meaning]
        for verdict, meaning, own in sorted(verdict_groups(cells), key=lambda one: -one[2].height)
    ]
    return TextTable(("verdict", "cells", "share", "meaning"), rows, (1, 2))


def _with_verdict(cells: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    return cells.filter(pl.col("verdict").is_in(wanted), ~has_loose_verdict())


def _gravest_first(cells: pl.DataFrame) -> pl.DataFrame:
    """Order cells that disagree by their verdict, and then by how far they are off."""
    distance = (
        pl.when(pl.col("verdict") == verdicts.DEPARTS)
        .then(pl.col("prediction_ratio").log())
        .otherwise(pl.col("exponent_limit") - pl.coalesce("upper_rate", "lower_rate"))
    )
    rank = pl.col("verdict").cast(pl.Enum(_DISAGREEING))
    return cells.sort(rank, -distance.abs(), nulls_last=True, maintain_order=True)


def _disagreement(count: int, undecided: int, total: int) -> str:
    """Return the sentences that count the cells that disagree, and those that cannot tell."""
    what = "a limit above or below the rate, or regret that departs from its prediction"
    if count == 0:
        sentences = [f"No cell is known to have {what}."]
    else:
        sentences = [f"{count:,} of {total:,} cells {'has' if count == 1 else 'have'} {what}."]
    if undecided:
        sentences.append(f"The verdict leaves that open for {undecided:,} of the cells.")
    if count > MOST_READ:
        sentences.append(f"The first {MOST_READ} are here, and the table below has them all.")
    return " ".join(sentences)


def overview_of(cells: pl.DataFrame) -> Overview | None:
    """Return the overview of these rows of `exponents`, or None if they are few enough to read."""
    if cells.height <= MOST_READ:
        return None
    against = _gravest_first(_with_verdict(cells, _DISAGREEING))
    undecided = cells.height - _with_verdict(cells, _DECIDED).height
    table, first = None, against.head(MOST_READ)
    if first.height:
        keys = [key for key in swept_keys(cells) if key != "worst_case_over"]
        table = by_axes(exponent_table(first), parameter_rows(first), keys)
    text = _disagreement(against.height, undecided, cells.height)
    return Overview(verdict_counts(cells), text, table)
