"""Precision and power against regret, with a curve over `explore` for each horizon."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import polars as pl

from dashboards.figures.layout import Row, lay_out
from dashboards.figures.lines import Axes, Curve, line_chart, zeros_remark
from dashboards.figures.style import Figure
from dashboards.text import designs
from dashboards.text.display import power_of_ten
from pipeline.config.labels import shown
from pipeline.results.reading import SweepTables

_REGRET = "regret per subject"
_IF_TIED = "Where the arms' true difference is about 0, power is the rate of false alarms."


def _named(row: Row) -> Row:
    """Return the texts that label a point with its value of `explore`."""
    share = shown(row["explore"])
    return {"tag": share, "note": f"explore: {share}"}


def _width(row: Row) -> Row:
    """Return a point's mean interval width, with two standard errors each way."""
    width, doubt = row["interval_width"], 2 * (row["interval_width_se"] or 0)
    return {"y": width, "low": max(width - doubt, width / 10), "high": width + doubt}


def _power(row: Row) -> Row:
    """Return a point's power, with its 95% interval."""
    return {"y": row["power"], "low": row["power_low"], "high": row["power_high"]}


def _figure(
    sweep: SweepTables,
    rows: pl.DataFrame,
    name: str,
    title: str,
    axes: Axes,
    point: Callable[[Row], Row],
) -> Iterator[Figure]:
    """Yield the figure of one measure against regret per subject, if it has any points.

    `point` takes that measure and its interval from a row.
    """
    layout, found = lay_out(designs.cells_of(sweep), is_axis="explore".__eq__), defaultdict(list)
    for place, own in layout.split(rows.filter(pl.col("regret_mean") > 0)):
        for row in own:
            found[row["n"], place["panel"]].append(row)
    curves = []
    for (n, panel), own in sorted(found.items(), key=lambda item: item[0][0]):
        points = [
            {"n": row["regret_mean"] / n, **_named(row), **point(row)}
            for row in sorted(own, key=lambda row: row["explore"])
        ]
        points[0]["tag"] = f"explore = {points[0]['tag']}"  # an exported figure has no caption
        curves.append(Curve(panel, f"n = {power_of_ten(n)}", points))
    if curves:
        places = {str(k): (curve.panel, curve.series or "") for k, curve in enumerate(curves)}
        caption = (
            "The number beside a marker is its share of fair draws, explore, and a line joins the "
            f"markers in that order. Bands are {axes.interval}.{layout.remark}"
        )
        caption += zeros_remark(rows, "regret_mean")
        yield Figure(
            name, title, caption, *line_chart(curves, layout._replace(places=places), axes)
        )


def figures(sweep: SweepTables) -> Iterator[Figure]:
    """Yield the figures of interval width and of power, if the sweep has analysed runs."""
    rows = designs.analysed(sweep)
    if rows.is_empty():
        return
    widths, axes = (
        rows.filter(pl.col("interval_width") > 0),
        Axes("width of a 95% interval", _REGRET),
    )
    yield from _figure(sweep, widths, "design", designs.TITLE, axes, _width)
    axes = Axes("power to tell the arms apart", _REGRET, is_log=False, interval="95% intervals")
    for figure in _figure(sweep, rows, "power", "Power against regret", axes, _power):
        yield figure._replace(caption=f"{figure.caption} {_IF_TIED}")
