"""What adaptive assignment gains on a trial, against the horizon, with the trial's uncertainty."""

import polars as pl

from dashboards.figures.layout import Layout
from dashboards.figures.lines import Axes, Curve, Reference, line_chart
from dashboards.figures.style import GREY, Figure

_FIELDS = {"y": "", "low": "_low", "high": "_high"}
_NO_GAIN = Reference("equal randomisation", "no gain", [1.5, 2.5], GREY)


def gains(table: pl.DataFrame, layout: Layout) -> Figure:
    """Return the figure of the gain per subject over equal randomisation, by horizon."""
    curves, zeros = [], {}
    for place, rows in layout.split(table):
        points = [
            {"n": row["n"]} | {key: row[f"gain_over_uniform{end}"] for key, end in _FIELDS.items()}
            for row in rows
        ]
        curves.append(Curve(place["panel"], place["series"], points))
        zero = [{"n": row["n"], "y": 0} for row in rows]
        zeros[place["panel"]] = Curve(place["panel"], None, zero, _NO_GAIN)
    caption = (
        "Gain per subject over equal randomisation. Bands are 95% intervals, which cover the "
        "trial's sampling and the simulation."
    )
    if table["rule_gain"].has_nulls():
        caption += " A curve with no band is from an earlier release, and may be noise."
    axes = Axes("gain per subject", is_log=False, interval="95% interval")
    chart = line_chart([*curves, *zeros.values()], layout, axes)
    return Figure("gains", "Gain from adaptive assignment", caption + layout.remark, *chart)
