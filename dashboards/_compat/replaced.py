"""Released functions that no figure or text uses any more."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import polars as pl

from dashboards.figures.style import COLOURS, colour_scale
from dashboards.text.trial_findings import OUTDATED, _personalising, _questions


def series_colour(names: Sequence[str], title: str | None = None) -> Any:
    """Return an encoding that colours marks by their field `series`, with Vega's own legend."""
    if len(names) == 1:
        return alt.value(COLOURS[0])
    legend = alt.Legend(title=title, symbolOpacity=1, columns=1 + (len(names) > 6), symbolLimit=20)
    return alt.Color("series:N", scale=colour_scale(names), legend=legend)


def at_top_horizon(gains: pl.DataFrame) -> pl.DataFrame:
    """Return each cell's row for its longest horizon."""
    return gains.filter(pl.col("n") == pl.col("n").max().over("cell"))


def heterogeneity_findings(gains: pl.DataFrame) -> list[str]:
    """Return a paragraph for each question that says whether personalising helps."""
    firsts = ((title, part.row(0, named=True)) for title, part in _questions(gains))
    return [
        f"For {title}: {OUTDATED if row['rule_gain'] is None else _personalising(row)}"
        for title, row in firsts
    ]
