"""A trial's gains against the horizon, beside the placebos'."""

import altair as alt
import polars as pl

from dashboards.figures.layout import Layout
from dashboards.figures.style import GREY, Figure, in_panels, log_axis, rows_chart, series_colour

_LINES = {"the trial": "gain_over_best_arm", "placebo: covariates shuffled": "placebo_gain"}


def gains(table: pl.DataFrame, layout: Layout) -> Figure:
    rows = [
        place | {"n": row["n"], "y": row[column], "data": name, "zero": 0}
        for place, curve in layout.split(table)
        for row in curve
        for name, column in _LINES.items()
        if row[column] is not None
    ]
    y = alt.Y("y:Q", title="gain per subject over the best single arm", scale=alt.Scale(padding=10))
    marks = rows_chart().encode(
        x=log_axis(alt.X, "n", "subjects, n"), y=y, color=series_colour(layout.series)
    )
    legend = alt.Legend(title=None, symbolSize=900, clipHeight=12, symbolStrokeColor=GREY)
    dashes = alt.StrokeDash(
        "data:N", scale=alt.Scale(domain=list(_LINES), range=[[1, 0], [4, 3]]), legend=legend
    )
    layers = [
        rows_chart().mark_rule(color=GREY).encode(y=alt.Y("zero:Q", title=y["title"])),
        marks.mark_line().encode(strokeDash=dashes),
        marks.mark_circle(opacity=1, size=22),
    ]
    caption = (
        "Sampling noise in a trial looks like heterogeneity. Only a gain well above the "
        "placebo's is real."
    )
    panels = [panel for panel in layout.panels if any(row["panel"] == panel for row in rows)]
    return Figure(
        "gains",
        "Gain from adaptive assignment",
        caption + layout.remark,
        in_panels(layers, panels or [""]),
        rows,
    )
