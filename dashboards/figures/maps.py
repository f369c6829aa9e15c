"""The best treatment beside the learned one, and where regret fell."""

from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from dashboards.figures.style import Figure, colour_scale, rows_chart, wrapped

_MOST_MAPS, _SIDE = 6, 165
_EDGES = ("x1_low", "x1_high", "x2_low", "x2_high")
_FIELDS = ("best_arm", "learned_arm", "regret")
# From dark to light and back, so that the first arms differ in grey too.
_ARM_COLOURS = ("#004488", "#DDAA33", "#BB5566", "#BBE3F5", "#000000")
_SHADES = 24


def _strips(pixels: pl.DataFrame, field: str, is_plane: bool) -> list[dict[str, Any]]:
    """Return the pixels of a field, with vertical neighbours of one colour merged.

    Drawing them as one strip makes the report several times smaller.
    """
    value = pl.col(field)
    if field == "regret" and is_plane and (top := pixels.select(value.max()).item()):
        value = (value / top * _SHADES).round() * top / _SHADES
    ordered = pixels.select(*_EDGES, value).sort("x1_low", "x2_low")
    keys = ("x1_low", "x1_high", field)
    return (
        ordered.group_by(pl.struct(keys).rle_id().alias("strip"), maintain_order=True)
        .agg(pl.col(*keys, "x2_low").first(), pl.col("x2_high").last())
        .drop("strip")
        .to_dicts()
    )


def _panel(title: str, field: str, colour: Any, is_plane: bool) -> Any:
    """Return the panel that maps one field, over a plane or over a single covariate."""
    unit, ticks = alt.Scale(domain=[0, 1]), alt.Axis(values=[0, 0.5, 1], grid=False)
    chart = (
        rows_chart()
        .transform_filter(f"isValid(datum.{field})")
        .properties(width=_SIDE, title=title)
    )
    chart = chart.encode(
        x=alt.X("x1_low:Q", title="first covariate", scale=unit, axis=ticks), x2="x1_high:Q"
    )
    if not is_plane and field == "regret":
        y = alt.Y("regret:Q", title="regret per subject", axis=alt.Axis(tickCount=3))
        return (
            chart.mark_rect(color="#555", aria=False)
            .encode(y=y, y2=alt.datum(0))
            .properties(height=80)
        )
    # An outline in the same colour hides the seams between pixels.
    chart = chart.mark_rect(strokeWidth=0.6, aria=False).encode(
        fill=alt.Fill(**colour), stroke=alt.Stroke(**colour)
    )
    if not is_plane:
        return chart.properties(height=80)
    y = alt.Y("x2_low:Q", title="second covariate", scale=unit, axis=ticks)
    return chart.encode(y=y, y2="x2_high:Q").properties(height=_SIDE)


def _arm_scale(arms: int) -> alt.Scale:
    if arms > len(_ARM_COLOURS):
        return colour_scale(range(arms))
    return alt.Scale(domain=list(range(arms)), range=list(_ARM_COLOURS[:arms]))


def treatment_maps(maps: pl.DataFrame) -> Iterator[Figure]:
    """Yield a figure of best arm, learned arm and regret for each of the first mapped cells."""
    for number, pixels in enumerate(maps.partition_by("cell")[:_MOST_MAPS], start=1):
        label, n, arms, dimensions = pixels.select("label", "n", "arms", "dimensions").row(0)
        by_arm = {
            "scale": _arm_scale(arms),
            "legend": alt.Legend(title="arm", orient="bottom", direction="horizontal"),
        }
        heat = {
            "scale": alt.Scale(scheme="greys", zero=True),
            "legend": alt.Legend(
                title="regret per subject",
                orient="bottom",
                direction="horizontal",
                tickCount=3,
                gradientLength=_SIDE,
                type="gradient",
            ),
        }
        is_plane = dimensions == 2
        arms_shown = alt.hconcat(
            _panel("best arm", "best_arm", {"shorthand": "best_arm:N", **by_arm}, is_plane),
            _panel(
                "arm with the best estimate",
                "learned_arm",
                {"shorthand": "learned_arm:N", **by_arm},
                is_plane,
            ),
        )
        regret = _panel("where regret fell", "regret", {"shorthand": "regret:Q", **heat}, is_plane)
        chart = alt.hconcat(arms_shown, regret).resolve_scale(
            fill="independent", stroke="independent"
        )
        caption = f"One replication of {n:,} subjects. Blank parts are ties, or had no subjects."
        yield Figure(
            f"map_{number}",
            f"What was learned: {label}",
            caption,
            chart.properties(title=alt.Title(wrapped(label, 100).split("\n"), anchor="start")),
            [row for field in _FIELDS for row in _strips(pixels, field, is_plane)],
        )
