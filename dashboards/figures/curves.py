"""Regret and wrong assignments against the horizon."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from dashboards.figures import references
from dashboards.figures.layout import Layout, Row
from dashboards.figures.lines import Axes, Curve, line_chart, zeros_remark
from dashboards.figures.references import (
    FLOOR,
    GUIDE,
    LEAPED,
    LOWER,
    PREDICTED,
    RATE,
    REFERENCES,
    UNIFORM,
    UPPER,
)
from dashboards.figures.style import Figure

_ERRORS = "Points are means over replications, with two standard errors either side."
_REGRET = f"Regret after n subjects, each n a run of its own. {_ERRORS}"


def _slope_guide(curve: Sequence[Row], column: str, rate: float | None) -> list[Row]:
    """Return the two ends of a line below the curve whose slope is the paper's rate."""
    top = curve[-1]
    if rate is None or len(curve) < 2 or top[column] <= 0:
        return []
    start = math.sqrt(curve[0]["n"] * top["n"])
    return [
        {"n": n, "y": top[column] / 4 * (n / top["n"]) ** rate, "rate": rate}
        for n in (start, top["n"])
    ]


def _rates(exponents: pl.DataFrame, prefix: str) -> dict[str, float | None]:
    """Return the paper's rate for each cell, or None where it has none or only a fallback."""
    rate = pl.coalesce(f"{prefix}upper_rate", f"{prefix}lower_rate")
    return dict(exponents.select("cell", pl.when(~pl.col("rate_is_fallback")).then(rate)).rows())


def _measured(curve: Sequence[Row], loss: str) -> Iterator[Row]:
    """Yield the points at which the mean loss is positive, with two standard errors each way."""
    for row in curve:
        mean, margin = row[f"{loss}_mean"], 2 * (row[f"{loss}_se"] or 0)
        if mean > 0:
            # A logarithmic axis cannot reach zero.
            ends = {"low": max(mean - margin, mean / 10), "true_low": mean - margin}
            yield {"n": row["n"], "y": mean, "high": mean + margin} | ends


def _prediction(curve: Sequence[Row]) -> str:
    """Return the name of the reference line that is this curve's prediction."""
    return PREDICTED if curve[-1].get("predicted_regret_se") is None else LEAPED


def _loss_curves(
    curves: pl.DataFrame,
    rates: Mapping[str, float | None],
    layout: Layout,
    loss: str,
    columns: Mapping[str, str],
) -> Iterator[Curve]:
    """Yield each cell's measured curve of a loss, and then its reference lines.

    `columns` maps the name of each further reference to its column in `curves`.
    """
    for place, curve in layout.split(curves):
        where, rate = (place["panel"], place["series"]), rates[place["cell"]]
        # The only line through a predicted cell's points is the prediction.
        is_joined = not all(row[f"predicted_{loss}"] for row in curve)
        yield Curve(*where, list(_measured(curve, loss)), is_joined=is_joined)
        for name, column in {_prediction(curve): f"predicted_{loss}", **columns}.items():
            points = [{"n": row["n"], "y": row[column]} for row in curve if row[column]]
            yield Curve(*where, points, REFERENCES[name])
        yield Curve(*where, _slope_guide(curve, f"{loss}_mean", rate), REFERENCES[GUIDE])


def _zeros(curves: pl.DataFrame, layout: Layout, column: str) -> str:
    """Return a caption's sentence on the shown cells whose mean of zero cannot be drawn."""
    return zeros_remark(curves.filter(pl.col("cell").is_in(list(layout.places))), column)


def _loss_figure(name: str, caption: str, found: Iterator[Curve], layout: Layout) -> Figure:
    """Return the figure of these curves, with the reference lines that fit its panels."""
    drawn, left_out = references.chosen(list(found))
    caption = " ".join([caption, *references.remarks(drawn, left_out)]) + layout.remark
    words = name.replace("_", " ")
    return Figure(name, words.capitalize(), caption, *line_chart(drawn, layout, Axes(words)))


def regret(
    curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout, caption: str = _REGRET
) -> Figure:
    """Return the figure of mean regret against the horizon."""
    # The floor bounds the same worst case as the paper's lower bound, and is far higher.
    has_floor = "regret_floor" in curves.columns and curves["regret_floor"].count()
    lower = {FLOOR: "regret_floor"} if has_floor else {LOWER: "lower_bound"}
    columns = {UNIFORM: "uniform_regret", UPPER: "upper_bound", **lower}
    found = _loss_curves(curves, _rates(exponents, ""), layout, "regret", columns)
    return _loss_figure("regret", caption + _zeros(curves, layout, "regret_mean"), found, layout)


def wrong_assignments(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Figure:
    """Return the figure of mean wrong assignments against the horizon."""
    columns = {UNIFORM: "uniform_suboptimal", LOWER: "suboptimal_lower_bound"}
    found = _loss_curves(curves, _rates(exponents, "suboptimal_"), layout, "suboptimal", columns)
    caption = f"Subjects who got an arm that is strictly worse than their best one. {_ERRORS}"
    caption += _zeros(curves, layout, "suboptimal_mean")
    return _loss_figure("wrong_assignments", caption, found, layout)


def _slope(left: Row, right: Row, column: str, log_power: float) -> Row:
    """Return the log-log slope between two horizons, as a point at their geometric mean.

    The column is first divided by ln n to the power `log_power`.
    """
    logs = math.log(left["n"]), math.log(right["n"])
    growth = math.log(right[column] / left[column]) - log_power * math.log(logs[1] / logs[0])
    return {"n": math.sqrt(left["n"] * right["n"]), "y": growth / math.log(right["n"] / left["n"])}


def _measured_slope(left: Row, right: Row, log_power: float) -> Row:
    """Return the slope of mean regret between two horizons, with two standard errors each way."""
    point = _slope(left, right, "regret_mean", log_power)
    errors = ((row["regret_se"] or 0) / row["regret_mean"] for row in (left, right))
    margin = 2 * math.hypot(*errors) / math.log(right["n"] / left["n"])
    return point | {"low": point["y"] - margin, "high": point["y"] + margin}


def _slope_curves(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Iterator[Curve]:
    """Yield each cell's measured slopes, its predicted slopes if any, and the paper's rate."""
    rates, log_powers = _rates(exponents, ""), dict(exponents["cell", "rate_log_power"].rows())
    for place, curve in layout.split(curves.filter(pl.col("regret_mean") > 0, pl.col("n") > 2)):
        rate, log_power = rates[place["cell"]], log_powers[place["cell"]]
        if len(curve) < 3 or rate is None:
            continue
        where, pairs = (place["panel"], place["series"]), list(itertools.pairwise(curve))
        is_predicted = all(row["predicted_regret"] for row in curve)
        measured = [_measured_slope(*pair, log_power) for pair in pairs]
        yield Curve(*where, measured, is_joined=not is_predicted)
        if is_predicted:
            slopes = [_slope(*pair, "predicted_regret", log_power) for pair in pairs]
            yield Curve(*where, slopes, REFERENCES[_prediction(curve)])
        ends = [{"n": measured[end]["n"], "y": rate} for end in (0, -1)]
        yield Curve(*where, ends, REFERENCES[RATE])


def local_slopes(curves: pl.DataFrame, exponents: pl.DataFrame, layout: Layout) -> Figure | None:
    """Plot the slopes between neighbouring horizons, or return None if no cell has a curve."""
    drawn, _ = references.chosen(list(_slope_curves(curves, exponents, layout)))
    if not drawn:
        return None
    caption = (
        "The slope between neighbouring horizons, on log scales, after dividing regret by the "
        "logarithm of the rate's theorem: ln n for F-UCB with a margin, its root with none, and "
        "nothing for a lower rate. Bands are two standard errors either side."
    )
    chart = line_chart(drawn, layout, Axes("local slope, less the logarithm's", is_log=False))
    return Figure("local_slopes", "Approach to the rate", caption + layout.remark, *chart)
