"""A legend above a chart. Vega's own cannot mix markers and dashes in one list."""

from collections.abc import Mapping
from typing import Any

import altair as alt

from dashboards.figures.style import LETTER_WIDTH, PAGE_WIDTH, PARTS, as_given

_SAMPLE_WIDTH, _GAP, _LINE_HEIGHT = 26, 14, 16
_MOST_ENTRIES = 40


def with_legend(chart: Any, looks: Mapping[str, Mapping[str, Any]]) -> Any:
    """Return the chart with a legend above it.

    `looks` maps each entry's name to its `colour`, and to its `shape` or `dash` or both.
    """
    entries, x, y = [], 0.0, 0
    for name, look in list(looks.items())[:_MOST_ENTRIES]:
        width = _SAMPLE_WIDTH + 4 + LETTER_WIDTH * len(name)
        if x and x + width > PAGE_WIDTH - 100:
            x, y = 0, y + _LINE_HEIGHT
        places = {"start": x, "middle": x + _SAMPLE_WIDTH / 2, "end": x + _SAMPLE_WIDTH, "y": y}
        entries.append({"name": name, "tip": f"legend{PARTS}{name}", **places, **look})
        x += width + _GAP
    if not entries:
        return chart

    def at(field: str) -> Any:
        return alt.X(f"{field}:Q", scale=None, axis=None)

    marks = alt.Chart(alt.InlineData(values=entries)).encode(
        y=alt.Y("y:Q", scale=None, axis=None), description="tip:N"
    )
    coloured = marks.encode(color=as_given(alt.Color, "colour"))
    legend = alt.layer(
        coloured.transform_filter("datum.dash")
        .mark_rule(strokeWidth=1.4)
        .encode(x=at("start"), x2="end:Q", strokeDash=as_given(alt.StrokeDash, "dash")),
        coloured.transform_filter("datum.shape")
        .mark_point(filled=True, opacity=1, size=36)
        .encode(x=at("middle"), shape=as_given(alt.Shape, "shape")),
        marks.mark_text(align="left", dx=4).encode(x=at("end"), text="name:N"),
    ).properties(width=1, height=max(y, 1))
    return alt.vconcat(legend, chart, spacing=8)
