"""The colours, sizes, axes and chart helpers that all figures share."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import altair as alt
from altair.utils.schemapi import debug_mode

from dashboards.text.display import power_of_ten

# Okabe and Ito's colour-blind-safe set, then some of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
    "#882255", "#999933", "#332288",
)  # fmt: skip
# The markers' shapes tell series apart when a figure is printed in grey.
SHAPES = (
    "circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-right",
    "triangle-left",
)  # fmt: skip
GREY = "#767676"
# A figure is about this wide, so that across a page of 6.5 inches its text has 8 points.
PAGE_WIDTH, FONT_SIZE, LETTER_WIDTH = 640, 11, 5.8
# This separates the parts of a mark's description. The report shows the description, and hides
# marks by its parts.
PARTS = " · "
# Which multiples of a power of ten get a tick, by the decades that there are for each tick.
_LEADING_DIGITS = ((0.4, (1,)), (0.25, (1, 3)), (0.1, (1, 2, 5)), (0, (1, 1.5, 2, 3, 4, 5, 7)))
ROWS = alt.NamedData("rows")
CONFIG = {
    "view": {"stroke": None},
    "axis": {
        "gridColor": "#e6e6e6",
        "titleFontWeight": "normal",
        "titleFontSize": FONT_SIZE + 1,
        "labelFontSize": FONT_SIZE,
        "labelOverlap": "parity",
        "labelSeparation": 4,
        "labelFlush": False,
    },
    "legend": {"titleFontWeight": "normal", "labelFontSize": FONT_SIZE, "labelLimit": 700},
    "header": {
        "labelFontSize": FONT_SIZE,
        "labelFontWeight": "bold",
        "labelLimit": 0,
        "titleFontSize": FONT_SIZE + 1,
        "titleFontWeight": "normal",
    },
    "text": {"fontSize": FONT_SIZE},
    "title": {"fontSize": FONT_SIZE},
}


class Figure(NamedTuple):
    """A chart with its file name, title, caption and data.

    The rows are kept apart from the chart, which spares Altair from checking each of them.
    """

    name: str
    title: str
    caption: str
    chart: Any
    rows: Sequence[dict[str, Any]]

    def spec(self) -> dict[str, Any]:
        """Return the complete Vega-Lite specification, with the rows and our style in it."""
        with debug_mode(False):
            chart = self.chart.properties(data=ROWS).to_dict(validate=False)
        datasets = chart.get("datasets", {}) | {"rows": self.rows}
        return chart | {"datasets": datasets, "config": CONFIG}


def rows_chart(kind: str | None = None) -> alt.Chart:
    """Return a chart of all the figure's rows, or of those with one `kind`."""
    chart = alt.Chart()
    return chart.transform_filter(alt.datum.kind == kind) if kind else chart


def _tick_labels(ticks: Sequence[float]) -> list[str]:
    are_powers = all(f"{tick:.2e}".startswith("1.00") for tick in ticks)
    plain = [0.0099 < tick < 999 for tick in ticks]
    return [
        f"{tick:.3g}" if is_plain and (all(plain) or not are_powers) else power_of_ten(tick)
        for tick, is_plain in zip(ticks, plain, strict=True)
    ]


def _ticks(extents: Sequence[tuple[float, float]], most: int) -> list[float]:
    """Return the ticks of a logarithmic axis, aiming at no more than `most` in a panel.

    One list serves all panels, and each panel shows the ticks in its own range.
    """
    spans = [math.log10(high / low) for low, high in extents]
    decades, typical = max(spans), max(min(spans), 0.6 * max(spans))
    leading = next(digits for least, digits in _LEADING_DIGITS if typical >= least * most)
    # The shortest panel gets two ticks, and longer ones drop the labels that would touch.
    stride = max(1, min(math.ceil(decades / most), int(min(spans) / 2)), int(decades / 2 / most))
    first = math.floor(math.log10(min(low for low, _ in extents))) // stride * stride
    last = math.ceil(math.log10(max(high for _, high in extents)))
    ticks = {float(f"{k}e{power}") for power in range(first, last + 1, stride) for k in leading}
    bare = [ends for ends in extents if not any(ends[0] <= tick <= ends[1] for tick in ticks)]
    return sorted(ticks.union(*bare))


def log_axis(
    channel: Any,
    field: str,
    title: str | None,
    extents: Iterable[tuple[float, float]] = ((1e-20, 1e20),),
    most_ticks: int = 40,
) -> Any:
    """Return the encoding of a field on a logarithmic axis with readable ticks.

    `extents` has the least and the greatest value of each panel.
    """
    ticks = _ticks(list(extents), most_ticks)
    labels = f"{_tick_labels(ticks)}[indexof({ticks}, datum.value)]"
    scale = alt.Scale(type="log", nice=False, padding=8)
    axis = alt.Axis(values=ticks, tickCount=len(ticks) + 1, labelExpr=labels)
    return channel(f"{field}:Q", title=title, scale=scale, axis=axis)


def as_given(channel: Any, field: str) -> Any:
    """Return an encoding for a field that holds the colour, dash or shape itself."""
    return channel(f"{field}:N", scale=None)


def series_looks(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return a colour and a marker's shape for each series.

    Series that are too many for distinct colours are most likely ordered, so they get shades in
    order.
    """
    colours: Sequence[str] = COLOURS
    if len(names) > len(COLOURS):
        shares = [k / (len(names) - 1) for k in range(len(names))]
        colours = [f"hsl({260 - 215 * share:.0f}, 75%, {25 + 23 * share:.0f}%)" for share in shares]
    return {
        name: {"colour": colours[k], "shape": SHAPES[k % len(SHAPES)]}
        for k, name in enumerate(names)
    }


def colour_scale(names: Sequence[Any]) -> alt.Scale:
    if len(names) <= len(COLOURS):
        return alt.Scale(domain=list(names), range=list(COLOURS[: len(names)]))
    return alt.Scale(domain=list(names), scheme="viridis")


def wrapped(text: str, width: int = 36) -> str:
    return "\n".join(textwrap.wrap(text, width, break_on_hyphens=False))


def panel_header(**options: Any) -> alt.Header:
    """Return a header for panels, whose labels may have several lines."""
    return alt.Header(labelExpr="split(datum.value, '\\n')", labelPadding=4, **options)


def layered(layers: Sequence[Any]) -> Any:
    """Return the layers as one chart of the figure's rows.

    Altair copies everything at every level of nesting. The layers' parts are turned into dicts
    first, since those copy faster.
    """
    within = {"top_level": False, "data": ROWS}
    parts = (layer.to_dict(validate=False, context=within) for layer in layers)
    charts = (alt.Chart(encoding=alt.FacetedEncoding(**p.pop("encoding")), **p) for p in parts)
    return alt.layer(*charts, data=ROWS)


def in_panels(
    layers: Sequence[Any], panels: Sequence[str], size: tuple[int, int] = (260, 210)
) -> Any:
    """Return small multiples by the field `panel`, three to a row and each with its own axes."""
    is_wrapped = any("\n" in panel for panel in panels)
    header = panel_header(title=None, labelBaseline="top" if is_wrapped else "bottom")
    facet = alt.Facet("panel:N", sort=list(panels), header=header)
    chart = layered(layers).properties(width=size[0], height=size[1])
    wrapped_up = chart.facet(facet, columns=3, spacing=12, align="each")
    return wrapped_up.resolve_scale(x="independent", y="independent")
