"""What all figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import altair as alt

# Okabe and Ito's colour-blind-safe set, then two of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000",
    "#882255", "#999933", "#332288",
)  # fmt: skip
GREY = "#767676"
_ROWS = alt.NamedData("rows")
CONFIG = {
    "view": {"stroke": None},
    "axis": {
        "gridColor": "#ececec",
        "titleFontWeight": "normal",
        "labelOverlap": "greedy",
        "labelSeparation": 6,
    },
    "legend": {
        "orient": "top",
        "direction": "vertical",
        "labelLimit": 700,
        "titleFontWeight": "normal",
    },
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "labelLimit": 0},
    "title": {"fontSize": 12},
}


class Figure(NamedTuple):
    """The rows are kept apart from the chart, which spares Altair from checking each of them."""

    name: str
    title: str
    caption: str
    chart: Any
    rows: Sequence[dict[str, Any]]

    def spec(self) -> dict[str, Any]:
        chart = self.chart.properties(data=_ROWS).to_dict(validate=False)
        return chart | {"datasets": {"rows": self.rows}, "config": CONFIG}


def rows_chart(kind: str | None = None) -> alt.Chart:
    """A chart of the figure's rows, or of those with one `kind`."""
    chart = alt.Chart()
    return chart.transform_filter(alt.datum.kind == kind) if kind else chart


def log_axis(channel: Any, field: str, title: str) -> Any:
    tiny = "datum.label && datum.value < 0.001 ? format(datum.value, '~e')"
    axis = alt.Axis(format=".3~g", tickCount=5, labelExpr=f"{tiny} : replace(datum.label, '+', '')")
    return channel(
        f"{field}:Q", title=title, scale=alt.Scale(type="log", nice=False, padding=12), axis=axis
    )


def colour_scale(names: Sequence[Any]) -> alt.Scale:
    if len(names) <= len(COLOURS):
        return alt.Scale(domain=list(names), range=list(COLOURS[: len(names)]))
    return alt.Scale(domain=list(names), scheme="viridis")


def series_colour(names: Sequence[str], title: str | None = None) -> Any:
    if len(names) == 1:
        return alt.value(COLOURS[0])
    legend = alt.Legend(title=title, symbolOpacity=1, columns=1 + (len(names) > 6), symbolLimit=20)
    return alt.Color("series:N", scale=colour_scale(names), legend=legend)


def wrapped(text: str, width: int = 36) -> str:
    return "\n".join(textwrap.wrap(text, width, break_on_hyphens=False))


def in_panels(layers: Sequence[Any], panels: Sequence[str]) -> Any:
    """Small multiples by the field `panel`, each with its own axes."""
    width, height = (520, 320) if len(panels) == 1 else (260, 210)
    lines = max(panel.count("\n") for panel in panels)
    header = alt.Header(
        title=None,
        labelExpr="split(datum.value, '\\n')",
        labelPadding=6,
        labelBaseline="top" if lines else "bottom",
    )
    facet = alt.Facet("panel:N", sort=list(panels), header=header)
    chart = alt.layer(*layers, data=_ROWS).properties(width=width, height=height)
    return chart.facet(facet, columns=3, spacing=22).resolve_scale(x="independent", y="independent")
