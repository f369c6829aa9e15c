"""The best treatment beside the learned one, and where regret fell."""

from collections.abc import Iterator
from typing import Any

import altair as alt
import polars as pl

from dashboards.figures.style import Figure, colour_scale, rows_chart, wrapped

_MOST_MAPS = 6
_COLUMNS = ("x1_low", "x1_high", "x2_low", "x2_high", "best_arm", "learned_arm", "regret")


def _panel(title: str, field: str, colour: Any, is_plane: bool) -> Any:
    unit, ticks = alt.Scale(domain=[0, 1]), alt.Axis(tickCount=5, grid=False)
    chart = (
        rows_chart().transform_filter(f"isValid(datum.{field})").properties(width=230, title=title)
    )
    chart = chart.encode(
        x=alt.X("x1_low:Q", title="first covariate", scale=unit, axis=ticks), x2="x1_high:Q"
    )
    if not is_plane and field == "regret":
        y = alt.Y("regret:Q", title="regret per subject", axis=alt.Axis(tickCount=3))
        return chart.mark_rect(color="#555").encode(y=y, y2=alt.datum(0)).properties(height=80)
    # An outline in the same colour hides the seams between pixels.
    chart = chart.mark_rect(strokeWidth=0.6).encode(
        fill=alt.Fill(**colour), stroke=alt.Stroke(**colour)
    )
    if not is_plane:
        return chart.properties(height=80)
    y = alt.Y("x2_low:Q", title="second covariate", scale=unit, axis=ticks)
    return chart.encode(y=y, y2="x2_high:Q").properties(height=230)


def treatment_maps(maps: pl.DataFrame) -> Iterator[Figure]:
    for number, pixels in enumerate(maps.partition_by("cell")[:_MOST_MAPS], start=1):
        label, n, arms, dimensions = pixels.select("label", "n", "arms", "dimensions").row(0)
        by_arm = {
            "scale": colour_scale(list(range(arms))),
            "legend": alt.Legend(title="arm", orient="bottom", direction="horizontal"),
        }
        heat = {
            "scale": alt.Scale(scheme="greys", zero=True),
            "legend": alt.Legend(
                title="regret per subject", orient="bottom", direction="horizontal", tickCount=3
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
            chart.properties(title=alt.Title(wrapped(label, 110).split("\n"), anchor="start")),
            pixels.select(_COLUMNS).to_dicts(),
        )
