"""What adaptive assignment gains on a trial, against the horizon, with the trial's uncertainty."""

import altair as alt
import polars as pl

from dashboards.figures.layout import Layout
from dashboards.figures.style import GREY, Figure, in_panels, log_axis, rows_chart, series_colour

_TITLE = "gain per subject over equal randomisation"
_FIELDS = {"y": "", "low": "_low", "high": "_high"}


def gains(table: pl.DataFrame, layout: Layout) -> Figure:
    rows = [
        place
        | {"n": row["n"], "zero": 0}
        | {field: row[f"gain_over_uniform{end}"] for field, end in _FIELDS.items()}
        for place, curve in layout.split(table)
        for row in curve
    ]
    y = alt.Y("y:Q", title=_TITLE, scale=alt.Scale(padding=10))
    marks = rows_chart().encode(
        x=log_axis(alt.X, "n", "subjects, n"), color=series_colour(layout.series)
    )
    ends = {"y": alt.Y("low:Q", title=_TITLE), "y2": "high:Q"}
    layers = [
        rows_chart().mark_rule(color=GREY).encode(y=alt.Y("zero:Q", title=_TITLE)),
        marks.mark_area(opacity=0.12).encode(**ends),
        marks.mark_rule(opacity=0.4).encode(**ends),
        marks.mark_line().encode(y=y),
        marks.mark_circle(opacity=1, size=22).encode(y=y),
    ]
    caption = "Bands are 95% intervals, which cover the trial's sampling and the simulation."
    if table["rule_gain"].has_nulls():
        caption += " A curve with no band is from an earlier release, and may be noise."
    panels = [panel for panel in layout.panels if any(row["panel"] == panel for row in rows)]
    return Figure(
        "gains",
        "Gain from adaptive assignment",
        caption + layout.remark,
        in_panels(layers, panels or [""]),
        rows,
    )
