"""Regret and wrong assignments against the horizon."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import altair as alt
import polars as pl

from dashboards.figures.layout import Layout
from dashboards.figures.style import GREY, Figure, in_panels, log_axis, rows_chart, series_colour

Row = dict[str, Any]
UNIFORM, UPPER, LOWER = (
    "uniform assignment",
    "upper bound (Theorem 3.1)",
    "lower bound on the worst case",
)
GUIDE, RATE = "the paper's rate (a slope only)", "the paper's rate"
PREDICTED = "predicted for F-UCB"
_DASHES = {
    PREDICTED: [4, 2], UNIFORM: [1, 0], UPPER: [8, 4], LOWER: [2, 3], GUIDE: [8, 3, 2, 3],
    RATE: [8, 4],
}  # fmt: skip
_MARKERS = {PREDICTED: "diamond", UNIFORM: "square", UPPER: "triangle-up", LOWER: "triangle-down"}
_MOST_REFERENCES = 3  # of one kind in a panel


def _is_crowded(layout: Layout) -> bool:
    """The bounds lie decades away from the curves, and would squeeze many of them into one."""
    return len(layout.series) > _MOST_REFERENCES


def _slope_guide(curve: list[Row], column: str, rate: float | None) -> list[tuple[float, float]]:
    top = curve[-1]
    if rate is None or len(curve) < 2 or top[column] <= 0:
        return []
    start = math.sqrt(curve[0]["n"] * top["n"])
    return [(n, top[column] / 4 * (n / top["n"]) ** rate) for n in (start, top["n"])]


def _reference_rows(found: Mapping[tuple[str, str], dict[Any, Row]]) -> Iterator[Row]:
    """A bound that all of a panel's cells share is grey, and other lines take their colours."""
    for (_, name), lines in found.items():
        if len(lines) <= _MOST_REFERENCES or name in (UNIFORM, PREDICTED):
            for points, place in lines.items():
                kind = "predicted" if name == PREDICTED else "shared" if len(lines) == 1 else "own"
                yield from (place | {"kind": kind, "line": name, "n": n, "y": y} for n, y in points)


def _reference_layers(rows: list[Row], x: Any, y: Any, colour: Any) -> list[Any]:
    names = [name for name in _DASHES if any(row.get("line") == name for row in rows)]
    scale = alt.Scale(domain=names, range=[_DASHES[name] for name in names])
    legend = alt.Legend(
        title=None, symbolSize=900, clipHeight=12, symbolStrokeColor=GREY, symbolStrokeWidth=1.2
    )
    shared = {
        "x": x,
        "y": y,
        "detail": "cell:N",
        "strokeDash": alt.StrokeDash("line:N", scale=scale, legend=legend),
    }
    points = [name for name in _MARKERS if any(row.get("point") == name for row in rows)]
    markers = alt.Shape(
        "point:N",
        scale=alt.Scale(domain=points, range=[_MARKERS[name] for name in points]),
        legend=alt.Legend(title=None),
    )
    layers = {
        "shared": rows_chart("shared").mark_line(color=GREY, strokeWidth=1.2).encode(**shared),
        "own": rows_chart("own")
        .mark_line(strokeWidth=1, opacity=0.7)
        .encode(color=colour, **shared),
        "predicted": rows_chart("predicted")
        .mark_line(strokeWidth=1.8)
        .encode(color=colour, **shared),
        "lone": rows_chart("lone").mark_point(color=GREY, size=70).encode(x=x, y=y, shape=markers),
    }
    # An empty layer would bring an empty legend, which Vega draws infinitely large.
    return [layer for kind, layer in layers.items() if any(row["kind"] == kind for row in rows)]


def _measured_layers(x: Any, y: Any, colour: Any) -> list[Any]:
    measured = rows_chart("measured").encode(x=x, color=colour, detail="cell:N")
    band = {"y": alt.Y("low:Q", title=y["title"]), "y2": "high:Q"}
    return [
        measured.mark_area(opacity=0.2).encode(**band),
        measured.mark_rule().encode(**band),
        # The only line through a predicted cell's points is the prediction.
        measured.transform_filter("!datum.is_predicted").mark_line(strokeWidth=1.8).encode(y=y),
        measured.mark_circle(size=26, opacity=1).encode(y=y),
    ]


def _chart(
    rows: list[Row], references: Mapping[tuple[str, str], dict[Any, Row]], y: Any, layout: Layout
) -> Any:
    """A reference that has one point is drawn as a marker, since it makes no line."""
    lone = {
        name for (_, name), lines in references.items() if all(len(points) == 1 for points in lines)
    }
    for row in _reference_rows(references):
        rows.append(
            row | {"kind": "lone", "point": row["line"], "line": None}
            if row["line"] in lone
            else row
        )
    x, colour = log_axis(alt.X, "n", "subjects, n"), series_colour(layout.series)
    panels = [panel for panel in layout.panels if any(row["panel"] == panel for row in rows)]
    return in_panels(
        [*_reference_layers(rows, x, y, colour), *_measured_layers(x, y, colour)], panels or [""]
    )


def _rates(exponents: pl.DataFrame, prefix: str) -> dict[str, float | None]:
    rate = pl.coalesce(f"{prefix}upper_rate", f"{prefix}lower_rate")
    return dict(exponents.select("cell", pl.when(~pl.col("rate_is_fallback")).then(rate)).rows())


def _loss_chart(
    curves: pl.DataFrame,
    rates: Mapping[str, Any],
    layout: Layout,
    loss: str,
    lines: Mapping[str, str],
    title: str,
) -> tuple[Any, list[Row]]:
    rows: list[Row] = []
    references: dict[tuple[str, str], dict[Any, Row]] = defaultdict(dict)
    guided = set()
    lines = {PREDICTED: f"predicted_{loss}", **lines}
    for place, curve in layout.split(curves):
        for row in curve:
            mean, margin = row[f"{loss}_mean"], 2 * (row[f"{loss}_se"] or 0)
            if mean > 0:
                ends = {"low": max(mean - margin, mean / 10), "high": mean + margin}
                own = {"n": row["n"], "y": mean, "is_predicted": bool(row[lines[PREDICTED]])}
                rows.append(place | {"kind": "measured"} | own | ends)
        drawn = {
            name: [(row["n"], row[column]) for row in curve if row[column]]
            for name, column in lines.items()
            if name in (UNIFORM, PREDICTED) or not _is_crowded(layout)
        }
        if (place["panel"], rate := rates[place["cell"]]) not in guided:
            guided.add((place["panel"], rate))
            drawn[GUIDE] = _slope_guide(curve, f"{loss}_mean", rate)
        for name, points in drawn.items():
            if points:
                references[place["panel"], name].setdefault(tuple(points), place)
    return _chart(rows, references, log_axis(alt.Y, "y", title), layout), rows


def regret(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Figure:
    lines = {UNIFORM: "uniform_regret", UPPER: "upper_bound", LOWER: "lower_bound"}
    caption = (
        "Points are mean regret, with two standard errors either side. Each is a run of its own."
    )
    if _is_crowded(layout):
        caption += " The explicit bounds are in the tables."
    elif curves["lower_bound"].is_not_null().any():
        caption += (
            " The lower bound holds for the hardest instance of a class, so one instance may lie "
            "below it."
        )
    chart = _loss_chart(curves, _rates(exponents, ""), layout, "regret", lines, "regret")
    return Figure("regret", "Regret", caption + layout.remark, *chart)


def wrong_assignments(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Figure:
    lines = {UNIFORM: "uniform_suboptimal", LOWER: "suboptimal_lower_bound"}
    caption = "Subjects who got an arm that is strictly worse than their best one."
    chart = _loss_chart(
        curves, _rates(exponents, "suboptimal_"), layout, "suboptimal", lines, "wrong assignments"
    )
    return Figure("wrong_assignments", "Wrong assignments", caption + layout.remark, *chart)


def _slope(left: Row, right: Row, column: str, log_power: float) -> tuple[float, float]:
    """The horizon between two, and the slope there."""
    logs = math.log(left["n"]), math.log(right["n"])
    growth = math.log(right[column] / left[column]) - log_power * math.log(logs[1] / logs[0])
    return math.sqrt(left["n"] * right["n"]), growth / math.log(right["n"] / left["n"])


def local_slopes(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Figure | None:
    rows: list[Row] = []
    references: dict[tuple[str, str], dict[Any, Row]] = defaultdict(dict)
    rates, log_powers = _rates(exponents, ""), dict(exponents["cell", "rate_log_power"].rows())
    for place, curve in layout.split(curves.filter(pl.col("regret_mean") > 0, pl.col("n") > 2)):
        rate, log_power = rates[place["cell"]], log_powers[place["cell"]]
        if len(curve) < 3 or rate is None:
            continue
        is_predicted = all(row["predicted_regret"] for row in curve)
        for pair in itertools.pairwise(curve):
            n, slope = _slope(*pair, "regret_mean", log_power)
            errors = ((row["regret_se"] or 0) / row["regret_mean"] for row in pair)
            margin = 2 * math.hypot(*errors) / math.log(pair[1]["n"] / pair[0]["n"])
            own = {"n": n, "y": slope, "low": slope - margin, "high": slope + margin}
            rows.append(place | {"kind": "measured", "is_predicted": is_predicted} | own)
        if is_predicted:
            slopes = (_slope(*p, "predicted_regret", log_power) for p in itertools.pairwise(curve))
            references[place["panel"], PREDICTED].setdefault(tuple(slopes), place)
        references[place["panel"], RATE].setdefault(
            ((curve[0]["n"], rate), (curve[-1]["n"], rate)), place
        )
    if not rows:
        return None
    y = alt.Y(
        "y:Q", title="local slope, less the logarithm's", scale=alt.Scale(zero=False, padding=10)
    )
    caption = (
        "The slope between neighbouring horizons, on log scales, after dividing regret by the "
        "logarithm of the rate's theorem: ln n for F-UCB with a margin, its root with none, and "
        "nothing for a lower rate."
    )
    chart = _chart(rows, references, y, layout)
    return Figure("local_slopes", "Approach to the rate", caption + layout.remark, chart, rows)
