"""Figures that set cells against each other."""

from collections import Counter, defaultdict

import altair as alt
import polars as pl

from dashboards.figures.layout import MOST_CELLS, Row, lay_out, spread_out
from dashboards.figures.legend import with_legend
from dashboards.figures.lines import Axes, Curve, line_chart
from dashboards.figures.references import REFERENCES, UPPER, fitting
from dashboards.figures.style import (
    COLOURS,
    GREY,
    PARTS,
    Figure,
    as_given,
    log_axis,
    rows_chart,
    series_looks,
)
from dashboards.text import league
from dashboards.text.display import fixed, power_of_ten, significant
from fucbcore.theory import verdicts
from pipeline.results.reading import swept_keys

_BIN_KEYS = ("partition.per_axis", "partition.factor", "partition.gamma", "partition.points")
_MOST_CONTENDERS, _MOST_NAMED, _MOST_CASES = 40, 6, 800
_STEPS = {"rate": 90, "y": 50}  # along each axis, each of about a marker's width


def _exponent_rows(exponents: pl.DataFrame) -> list[Row]:
    """Return each cell's measured exponent and its interval, beside the paper's rate.

    The measured exponent is the cell's limit if it has one, and otherwise its slope so far.
    """
    shift = (pl.col("exponent_adjusted") - pl.col("exponent")) * pl.col("rate_log_power")
    has_limit = pl.col("exponent_limit").is_not_null()

    def measured(end: str) -> pl.Expr:
        slope = pl.coalesce(f"exponent{end}", "exponent") + shift
        return pl.coalesce(f"exponent_limit{end}", "exponent_limit", slope)

    return (
        exponents.filter(~pl.col("rate_is_fallback"))
        .select(
            "label",
            "verdict",
            kind=pl.when(has_limit).then(pl.lit("limit")).otherwise(pl.lit("slope")),
            rate=pl.coalesce("upper_rate", "lower_rate"),
            y=measured(""),
            low=measured("_low"),
            high=measured("_high"),
        )
        .drop_nulls()
        .to_dicts()
    )


def _merged(rows: list[Row]) -> list[Row]:
    """Return one row for the cells of a verdict whose markers would cover one another.

    It lies at their mean, and its interval holds all of theirs.
    """
    table = pl.DataFrame(rows, infer_schema_length=None)
    places = {}
    for axis, steps in _STEPS.items():
        width = (pl.col(axis).max() - pl.col(axis).min()).clip(lower_bound=0.1) / steps
        places[f"{axis}_step"] = (pl.col(axis) / width).round()
    many = pl.format("{} cells, such as {}", pl.len(), pl.col("label").first())
    return (
        table.group_by("verdict", "kind", **places, maintain_order=True)
        .agg(
            pl.col("rate", "y").sort().mean(),
            pl.col("low").min(),
            pl.col("high").max(),
            label=pl.when(pl.len() > 1).then(many).otherwise(pl.col("label").first()),
        )
        .drop(*places)
        .to_dicts()
    )


def measured_against_theory(exponents: pl.DataFrame) -> Figure | None:
    """Plot measured exponents against the paper's rates, or return None if under two exist."""
    rows = _exponent_rows(exponents)
    if len(rows) < 2:
        return None
    # Few cells are told apart by name, and many by their verdict.
    field, remarks = "label" if len(rows) <= _MOST_NAMED else "verdict", ""
    if left_out := exponents.height - len(rows):
        remarks += f" Cells with no rate or no slope are left out: {left_out:,} of them."
    if len(rows) > MOST_CELLS:
        counts = Counter(row["verdict"] for row in rows)  # rare ones are drawn last, on top
        rows = sorted(_merged(rows), key=lambda row: -counts[row["verdict"]])
        remarks += " Cells that share a verdict and a place share a marker and its interval."
    rates, margin = [row["rate"] for row in rows], verdicts.TOLERANCE
    looks = series_looks(list(dict.fromkeys(row[field] for row in rows)))
    for row in rows:
        value = f"{row['kind']}: {fixed(row['y'])} [{fixed(row['low'])}, {fixed(row['high'])}]"
        tip = PARTS.join([row["label"], row["verdict"], f"rate: {fixed(row['rate'])}", value])
        row |= looks[row[field]] | {"tip": tip}
    ends = min(rates) - 0.05, max(rates) + 0.05
    is_named = field == "label" and len(set(rates)) == len(rates)
    rows += [
        {"kind": "band", "rate": r, "y": r, "low": r - margin, "high": r + margin} for r in ends
    ]
    x = alt.X(
        "rate:Q",
        title="the paper's rate",
        scale=alt.Scale(domain=ends, nice=False),
        axis=alt.Axis(tickCount=6),
    )
    y = alt.Y(
        "y:Q", title="measured exponent", scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=6)
    )
    extent = {"y": alt.Y("low:Q", title=y["title"]), "y2": "high:Q"}
    shared = {"x": x, "color": as_given(alt.Color, "colour"), "description": "tip:N"}
    marks = rows_chart().transform_filter(alt.datum.kind != "band").encode(**shared)
    marker = {"y": y, "shape": as_given(alt.Shape, "shape"), **shared}
    names = marks.mark_text(align="left", dx=8, dy=12).encode(y=y, text="label:N")
    chart = alt.layer(
        rows_chart("band").mark_area(color=GREY, opacity=0.15, aria=False).encode(x=x, **extent),
        rows_chart("band").mark_line(color=GREY, strokeWidth=1, aria=False).encode(x=x, y=y),
        marks.mark_rule().encode(**extent),
        rows_chart("limit").mark_point(size=50, filled=True, opacity=1).encode(**marker),
        rows_chart("slope").mark_point(size=50, strokeWidth=1.3, opacity=1).encode(**marker),
        *([names] if is_named else []),
    ).properties(width=540, height=300)
    caption = (
        "A filled marker is a cell's limit, and an open one is the slope so far of a cell that has "
        f"none, each with its 95% interval. The band is the paper's rate, give or take {margin}."
    )
    title = "Measured against theoretical exponents"
    return Figure("exponents", title, caption + remarks, with_legend(chart, looks), rows)


def regret_by_bins(curves: pl.DataFrame, exponents: pl.DataFrame) -> Figure | None:
    """Plot regret against the number of bins, or return None if the bins were not swept."""
    if not set(_BIN_KEYS) & set(swept_keys(exponents)):
        return None
    layout = lay_out(exponents, is_axis=_BIN_KEYS.__contains__)
    found = defaultdict(list)
    for place, curve in layout.split(curves.filter(pl.col("regret_mean") > 0)):
        for row in curve:
            found[row["n"], place["panel"]].append(row)
    measured, bounds = [], []
    for (n, panel), rows in sorted(found.items(), key=lambda item: item[0][0]):
        if len(rows) > 1:
            rows.sort(key=lambda row: row["bins"])
            series = f"n = {power_of_ten(n)}"
            points = [{"n": row["bins"], "y": row["regret_mean"]} for row in rows]
            measured.append(Curve(panel, series, points))
            points = [{"n": r["bins"], "y": r["upper_bound"]} for r in rows if r["upper_bound"]]
            bounds.append(Curve(panel, series, points, REFERENCES[UPPER]))
    if not measured:
        return None
    caption = "Mean regret. Few bins cost bias, and many cost exploration."
    if not fitting(measured, bounds):
        bounds, caption = [], f"{caption} Theorem 3.1's bound is far above, and is left out."
    places = {str(k): (curve.panel, curve.series or "") for k, curve in enumerate(measured)}
    chart = line_chart(measured + bounds, layout._replace(places=places), Axes("regret", x="bins"))
    return Figure("bins", "Regret against the number of bins", caption + layout.remark, *chart)


def _some_cases(cases: pl.DataFrame, most: int) -> pl.DataFrame:
    """Return so many cases of each contender, evenly spaced from its best to its worst."""
    parts = cases.sort("ratio", maintain_order=True).partition_by("contender")
    return pl.concat(part[spread_out(range(part.height), most)] for part in parts)


def policy_league(comparisons: pl.DataFrame) -> Figure | None:
    """Plot each contender's regret over the baseline's, or return None if there is no ratio."""
    if "engine" not in swept_keys(comparisons):
        comparisons = comparisons.with_columns(pl.col("contender").str.replace(r" engine=\w+", ""))
    standings = (
        league.standings(comparisons)
        .unique("contender", maintain_order=True)
        .head(_MOST_CONTENDERS)
    )
    if standings.is_empty():
        return None
    order = standings["contender"].to_list()
    cases = league.final_cases(comparisons).filter(pl.col("contender").is_in(order))
    remark = ""
    if cases.height > _MOST_CASES:
        cases = _some_cases(cases, most := _MOST_CASES // len(order))
        remark = f" Only {most} dots are drawn for each, evenly from its best case to its worst."
    # Spread a contender's cases over its row, so that they do not hide each other.
    spread = (pl.int_range(pl.len()).over("contender") + 0.5) / pl.len().over("contender")
    low = pl.max_horizontal("ratio_low", pl.col("ratio") / 10)
    rows = cases.select(
        "contender", "ratio", kind=pl.lit("case"), offset=spread,
        what=pl.format("{}{}n: {}", "label", pl.lit(PARTS), "n"),
        high=pl.coalesce("ratio_high", "ratio"),
        low=pl.when(pl.col("ratio_low").is_null()).then("ratio").otherwise(low),
    ).to_dicts()  # fmt: skip
    extent = min(row["low"] for row in rows), max(row["high"] for row in rows)
    what = pl.format("{}{}geometric mean", "contender", pl.lit(PARTS))
    rows += standings.select("contender", "ratio", kind=pl.lit("mean"), what=what).to_dicts()
    for row in rows:
        row["tip"] = f"{row.pop('what')}{PARTS}ratio: {significant(row['ratio'])}"
    title = "regret as a multiple of the baseline's"
    x = log_axis(alt.X, "ratio", title, [extent], 8)
    y = alt.Y(
        "contender:N",
        title=None,
        scale=alt.Scale(domain=order),
        axis=alt.Axis(labelLimit=320, labelOverlap=False, grid=True, tickBand="extent"),
    )
    offset = alt.YOffset("offset:Q", scale=alt.Scale(domain=[-0.15, 1.15]))
    each = rows_chart("case").encode(y=y, yOffset=offset, description="tip:N")
    chart = alt.layer(
        each.mark_circle(color=COLOURS[0], opacity=0.7, size=16).encode(x=x),
        each.mark_rule(color=COLOURS[0], opacity=0.4, aria=False).encode(
            x=alt.X("low:Q", title=title), x2="high:Q"
        ),
        rows_chart("mean")
        .mark_tick(color="black", thickness=2.5, size=30, opacity=1)
        .encode(x=x, y=y, description="tip:N"),
    ).properties(width=420, height=36 * len(order))
    caption = (
        "A dot for each problem at its longest common horizon, with the 95% interval of its paired "
        "difference. The bar is the geometric mean. Further left is better."
    )
    return Figure("league", "The league", caption + remark, chart, rows)
