"""Figures that set cells against each other."""

from collections import Counter

import altair as alt
import polars as pl

from dashboards import league
from dashboards.figures.layout import lay_out
from dashboards.figures.style import (
    COLOURS,
    GREY,
    Figure,
    colour_scale,
    in_panels,
    log_axis,
    rows_chart,
    series_colour,
)
from fucbcore.theory import verdicts
from pipeline.config.labels import varying_keys
from pipeline.results.reading import parameter_columns

_BIN_KEYS = ("partition.per_axis", "partition.factor", "partition.gamma", "partition.points")
_MOST_CONTENDERS = 40


def measured_against_theory(exponents: pl.DataFrame) -> Figure | None:
    shift = (pl.col("exponent_adjusted") - pl.col("exponent")) * pl.col("rate_log_power")
    has_limit = pl.col("exponent_limit").is_not_null()

    def measured(end: str) -> pl.Expr:
        slope = pl.coalesce(f"exponent{end}", "exponent") + shift
        return pl.coalesce(f"exponent_limit{end}", "exponent_limit", slope)

    cells = (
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
    )
    if cells.height < 2:
        return None
    rates, margin = cells["rate"].to_list(), verdicts.TOLERANCE
    ends = min(rates) - 0.05, max(rates) + 0.05
    rows = cells.to_dicts() + [
        {"kind": "band", "rate": r, "y": r, "low": r - margin, "high": r + margin} for r in ends
    ]
    x = alt.X(
        "rate:Q",
        title="the paper's rate",
        scale=alt.Scale(domain=ends, nice=False),
        axis=alt.Axis(tickCount=6),
    )
    y = alt.Y("y:Q", title="measured exponent", scale=alt.Scale(zero=False))
    extent = {"y": alt.Y("low:Q", title=y["title"]), "y2": "high:Q"}
    # Few cells are told apart by name, and many by their verdict.
    field = "label" if cells.height <= 6 else "verdict"
    scale = colour_scale(cells[field].unique(maintain_order=True).to_list())
    marks = (
        rows_chart()
        .transform_filter(alt.datum.kind != "band")
        .encode(x=x, color=alt.Color(f"{field}:N", scale=scale, title=None))
    )
    chart = alt.layer(
        rows_chart("band").mark_area(color=GREY, opacity=0.12).encode(x=x, **extent),
        rows_chart("band").mark_line(color=GREY, strokeWidth=1).encode(x=x, y=y),
        marks.mark_rule().encode(**extent),
        marks.transform_filter(alt.datum.kind == "limit").mark_circle(size=55).encode(y=y),
        marks.transform_filter(alt.datum.kind == "slope").mark_point(size=55).encode(y=y),
    ).properties(width=460, height=320)
    caption = (
        "A dot is a cell's limit, and a ring is the slope so far of a cell that has none, each "
        f"with its 95% interval. The band is the paper's rate, give or take {margin}."
    )
    return Figure("exponents", "Measured against theoretical exponents", caption, chart, rows)


def regret_by_bins(curves: pl.DataFrame, exponents: pl.DataFrame) -> Figure | None:
    if not set(_BIN_KEYS) & set(
        varying_keys(exponents.select(parameter_columns(exponents)).to_dicts())
    ):
        return None
    layout = lay_out(exponents, is_axis=_BIN_KEYS.__contains__)
    rows = [
        {
            "panel": place["panel"],
            "n": row["n"],
            "series": f"n = {row['n']:.3g}",
            "bins": row["bins"],
        }
        | {"y": row["regret_mean"], "bound": row["upper_bound"]}
        for place, curve in layout.split(curves.filter(pl.col("regret_mean") > 0))
        for row in curve
    ]
    counts = Counter((row["panel"], row["n"]) for row in rows)
    rows = sorted(
        (row for row in rows if counts[row["panel"], row["n"]] > 1), key=lambda row: row["n"]
    )
    if not rows:
        return None
    colour = series_colour(list(dict.fromkeys(row["series"] for row in rows)))
    lines = rows_chart().encode(x=log_axis(alt.X, "bins", "bins"), color=colour)
    y = log_axis(alt.Y, "y", "regret")
    bound = lines.transform_filter("isValid(datum.bound)").mark_line(
        strokeDash=[8, 4], strokeWidth=1
    )
    layers = [
        lines.mark_line().encode(y=y),
        lines.mark_circle(opacity=1).encode(y=y),
        bound.encode(y=log_axis(alt.Y, "bound", "regret")),
    ]
    caption = (
        "Few bins cost bias, and many cost exploration. Dashed lines, where drawn, are Theorem "
        "3.1's bound."
    )
    return Figure(
        "bins",
        "Regret against the number of bins",
        caption + layout.remark,
        in_panels(layers, layout.panels),
        rows,
    )


def policy_league(comparisons: pl.DataFrame) -> Figure | None:
    standings = (
        league.standings(comparisons)
        .unique("contender", maintain_order=True)
        .head(_MOST_CONTENDERS)
    )
    if standings.is_empty():
        return None
    order = standings["contender"].to_list()
    cases = league.ratios(comparisons).filter(pl.col("contender").is_in(order))
    # Spread a contender's cases over its row, in a fixed order, so that they do not hide each
    # other.
    spread = (pl.int_range(pl.len()).over("contender") + 0.5) / pl.len().over("contender")
    low = pl.max_horizontal("ratio_low", pl.col("ratio") / 10)
    rows = cases.select(
        "contender", "ratio", kind=pl.lit("case"), offset=spread,
        high=pl.coalesce("ratio_high", "ratio"),
        low=pl.when(pl.col("ratio_low").is_null()).then("ratio").otherwise(low),
    ).to_dicts()  # fmt: skip
    rows += standings.select("contender", "ratio", kind=pl.lit("mean")).to_dicts()
    title = "regret as a multiple of the baseline's"
    x = log_axis(alt.X, "ratio", title)
    y = alt.Y(
        "contender:N",
        title="contender",
        scale=alt.Scale(domain=order),
        axis=alt.Axis(labelLimit=420, labelOverlap=False, grid=True, tickBand="extent"),
    )
    each = rows_chart("case").encode(
        y=y, yOffset=alt.YOffset("offset:Q", scale=alt.Scale(domain=[-0.15, 1.15]))
    )
    chart = alt.layer(
        each.mark_rule(color=COLOURS[0], opacity=0.4).encode(
            x=log_axis(alt.X, "low", title), x2="high:Q"
        ),
        each.mark_circle(color=COLOURS[0], opacity=0.6, size=16).encode(x=x),
        rows_chart("mean")
        .mark_tick(color=COLOURS[1], thickness=3, size=34, opacity=1)
        .encode(x=x, y=y),
    ).properties(width=520, height=42 * len(order))
    caption = (
        "A dot for each problem and horizon, with the 95% interval of its paired difference. "
        "The bar is the geometric mean. Further left is better."
    )
    return Figure("league", "The league", caption, chart, rows)
