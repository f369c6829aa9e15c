"""Curves in panels, on axes that fit the data and with their names beside them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import altair as alt
import polars as pl

from dashboards.figures.layout import Layout, Row
from dashboards.figures.legend import with_legend
from dashboards.figures.style import (
    FONT_SIZE,
    GREY,
    LETTER_WIDTH,
    PAGE_WIDTH,
    PARTS,
    as_given,
    in_panels,
    layered,
    log_axis,
    panel_header,
    rows_chart,
    series_looks,
)
from dashboards.text.display import significant

SIMULATED = "simulated"
NOT_RUN, NOTHING_TO_DRAW = "not run", "nothing to draw"  # what an empty place in a grid says
_LABEL_HEIGHT, _LONGEST_LABEL = FONT_SIZE + 1, 26
_MOST_NAMED_CELLS = 4
Extent = tuple[float, float]


class Reference(NamedTuple):
    """The name and look of a line that is not measured, such as a bound.

    A reference with no `colour` takes the colour of its series.
    """

    name: str
    short: str | None
    dash: Sequence[float]
    colour: str | None = None


class Curve(NamedTuple):
    """One line in a panel, which is measured unless it has a `reference`.

    Each of the `points` has `n` and `y`, and a measured one may also have `low` and `high`. Points
    are joined in the order given. A point with a `tag` has that text beside it. A reference that
    belongs to the whole panel has no series.
    """

    panel: str
    series: str | None
    points: Sequence[Row]
    reference: Reference | None = None
    is_joined: bool = True


class Axes(NamedTuple):
    """The titles of a chart's axes, whether y is logarithmic, and what its bands mean."""

    y: str
    x: str = "subjects, n"
    is_log: bool = True
    interval: str = "two standard errors"


def heights(curve: Curve) -> list[float]:
    """Return every y value that a curve reaches, including the ends of its intervals."""
    ends = (point.get(key) for point in curve.points for key in ("y", "low", "high"))
    return [end for end in ends if end is not None]


def _extents(values: Iterable[tuple[str, Sequence[float]]]) -> dict[str, Extent]:
    """Return the least and the greatest value of each panel."""
    found: dict[str, list[float]] = defaultdict(list)
    for panel, own in values:
        found[panel] += own
    return {panel: (min(own), max(own)) for panel, own in found.items()}


def _shared(extents: Mapping[str, Extent], is_log: bool, least_share: float) -> Extent | None:
    """Return one range for all panels if each would fill `least_share` of it, or else None."""
    whole = min(low for low, _ in extents.values()), max(high for _, high in extents.values())
    span = (lambda low, high: math.log(high / low)) if is_log else (lambda low, high: high - low)
    fill = all(span(*own) >= least_share * span(*whole) for own in extents.values())
    return whole if fill else None


def spread(wanted: Sequence[float], gap: float) -> list[float]:
    """Return places in [0, 1] that are near the ascending `wanted` and at least `gap` apart."""
    # Labels that would touch form a block, which is centred on their wishes.
    blocks: list[list[float]] = []

    def start(block: Sequence[float]) -> float:
        length = gap * (len(block) - 1)
        return min(max(sum(block) / len(block) - length / 2, 0), 1 - length)

    for place in wanted:
        blocks.append([place])
        while len(blocks) > 1 and start(blocks[-2]) + gap * len(blocks[-2]) > start(blocks[-1]):
            blocks[-2:] = [blocks[-2] + blocks[-1]]
    return [start(block) + gap * k for block in blocks for k in range(len(block))]


def _in_nested_order(headings: Iterable[str]) -> list[str]:
    """Return each heading once, so ordered that its first line changes most slowly."""
    distinct = list(dict.fromkeys(headings))
    first_seen = "\n".join(distinct).split("\n").index
    return sorted(distinct, key=lambda heading: list(map(first_seen, heading.split("\n"))))


def _right_end(curve: Curve) -> float:
    """Return the height of a curve's rightmost point, beside which its name is written."""
    return max(curve.points, key=lambda point: point["n"])["y"]


class _Drawing:
    """The sizes, ranges, data rows and layers of one chart of curves."""

    def __init__(self, curves: Sequence[Curve], layout: Layout, axes: Axes) -> None:
        self.curves, self.layout, self.axes = curves, layout, axes
        self.panels = [p for p in layout.panels if any(curve.panel == p for curve in curves)]
        self.grid = {panel: layout.grid[panel] for panel in self.panels if layout.grid}
        self.columns = list(dict.fromkeys(column for _, column in self.grid.values()))
        self.row_headings = _in_nested_order(row for row, _ in self.grid.values())
        self.looks = series_looks(layout.series)
        self.x = _extents((curve.panel, [point["n"] for point in curve.points]) for curve in curves)
        # An axis needs a range, even for one horizon.
        self.x = {panel: (a, b) if a < b else (a / 3, 3 * b) for panel, (a, b) in self.x.items()}
        self.y = _extents((curve.panel, heights(curve)) for curve in curves)
        for panel, (low, high) in self.y.items():
            if low == high:
                self.y[panel] = (low / 3, 3 * low) if axes.is_log else (low - 1, low + 1)
        self.shared_x = _shared(self.x, True, 0.8) if self.grid else None
        self.shared_y = self.shared_x and _shared(self.y, axes.is_log, 0.5)

        across = len(self.columns) or min(len(self.panels), 3)
        down = len(self.row_headings) or math.ceil(len(self.panels) / 3)
        gutter = LETTER_WIDTH * max((len(self._label(curve) or "") for curve in curves), default=0)
        if self.grid:  # a row that ends in a gap has its names beside an earlier column
            gutter *= len({self.grid[panel][1] for panel in self._last_in_rows()})
        ticks = 14 if self.shared_y else 46 if self.grid else 62
        self.width = max(round((PAGE_WIDTH - 90 - gutter) / across - ticks), 90)
        self.height = (
            280 if across == down == 1 else 200 if down == 1 else 150 if down == 2 else 105
        )

    def _label(self, curve: Curve) -> str | None:
        """Return the text to write beside a curve, or None if it gets none."""
        if curve.reference:
            is_taken = curve.reference.short in self.layout.short.values()
            return None if is_taken or curve.series is not None else curve.reference.short
        text = self.layout.short.get(curve.series or "", curve.series) or SIMULATED
        return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"

    def _shared_fields(self, curve: Curve, number: int) -> Row:
        """Return the fields that all rows of a curve share: its place, look and name."""
        look: Row = self.looks.get(curve.series or "", {})
        reference = curve.reference
        if reference and curve.series is None:
            look = {"colour": reference.colour}
        name = reference.name if reference else SIMULATED
        place = dict(zip(("row", "column"), self.grid.get(curve.panel, ("", "")), strict=True))
        parts = (curve.panel.replace("\n", " "), curve.series, name)
        return place | look | {
            "panel": curve.panel, "series": curve.series, "path": number,
            "name": PARTS.join(filter(None, parts)),
        }  # fmt: skip

    def _tip(self, point: Row) -> str:
        """Return the text of a point's tooltip."""
        x = f"{point['n']:,.0f}" if point["n"] >= 100 else significant(point["n"])
        parts = (
            point.get("note"),
            f"{self.axes.x}: {x}",
            f"{self.axes.y}: {significant(point['y'])}",
        )
        tip = PARTS.join(filter(None, parts))
        if point.get("low") is None or point["low"] == point["high"]:
            return tip
        ends = (significant(point.get("true_low", point["low"])), significant(point["high"]))
        return f"{tip}{PARTS}{self.axes.interval}: {' to '.join(ends)}"

    def _point_rows(self) -> Iterator[Row]:
        for number, curve in enumerate(self.curves):
            shared = self._shared_fields(curve, number)
            own: Row = {"kind": "measured", "is_joined": curve.is_joined}
            if curve.reference:
                kind = "reference" if len(curve.points) > 1 else "lone"
                own = {"kind": kind, "line": curve.reference.name, "dash": curve.reference.dash}
                own["is_marked"] = curve.reference.short is not None
            for step, point in enumerate(curve.points):
                tip = shared["name"] + PARTS + self._tip(point)
                yield shared | own | point | {"step": step, "tip": tip}

    def _last_in_rows(self) -> list[str]:
        """Return the rightmost panel of each row, beside which the curves are named."""
        if not self.grid:
            return list(dict.fromkeys([*self.panels[2::3], self.panels[-1]]))
        ordered = sorted(self.grid, key=lambda panel: self.columns.index(self.grid[panel][1]))
        return list({self.grid[panel][0]: panel for panel in ordered}.values())

    def _label_rows(self, panel: str) -> Iterator[Row]:
        """Yield a row for each name beside a panel, unless the names cannot all fit."""
        forth, back = (math.log, math.exp) if self.axes.is_log else (float, float)
        low, high = map(forth, self.shared_y or self.y[panel])
        named = [c for c in self.curves if c.panel == panel and self._label(c)]
        named.sort(key=_right_end)
        gap = _LABEL_HEIGHT / (self.height - 16)
        if gap * (len(named) - 1) <= 1:
            wanted = [(forth(_right_end(curve)) - low) / (high - low) for curve in named]
            for curve, place in zip(named, spread(wanted, gap), strict=True):
                own = {"text": self._label(curve), "y": back(low + place * (high - low))}
                # Some series' colours are too light to be read in grey.
                own["ink"] = curve.reference.colour if curve.reference else "#222222"
                yield self._shared_fields(curve, -1) | {"kind": "label", "line": "label"} | own

    def _gap_rows(self) -> Iterator[Row]:
        """Yield a row for each empty place in the grid.

        Vega-Lite sorts panels by their rows, and headings apart from them. A panel with no row
        would be sorted first, and push the others under the wrong headings.
        """
        drawn, simulated = set(self.grid.values()), set(self.layout.grid.values())
        for place in itertools.product(self.row_headings, self.columns):
            if place not in drawn:
                text = NOTHING_TO_DRAW if place in simulated else NOT_RUN
                yield {
                    "kind": "gap",
                    "line": "gap",
                    "text": text,
                    "row": place[0],
                    "column": place[1],
                }

    def rows(self) -> list[Row]:
        """Return the chart's data: points, names, the panels' corners and the grid's gaps."""
        labels = (row for panel in self._last_in_rows() for row in self._label_rows(panel))
        corners = (
            self._shared_fields(Curve(panel, None, []), -1)
            | {"kind": "corner", "line": "corner", "n": n, "y": y}
            for panel in self.panels
            for n, y in zip(self.x[panel], self.y[panel], strict=True)
        )
        return [*self._point_rows(), *labels, *corners, *self._gap_rows()]

    def _layers(self) -> list[Any]:
        x_title, y_title = (None, None) if self.grid else (self.axes.x, self.axes.y)
        extents = [self.shared_x] if self.shared_x else self.x.values()
        x = log_axis(alt.X, "n", x_title, extents, max(self.width // 32, 3))
        if self.axes.is_log:
            extents = [self.shared_y] if self.shared_y else self.y.values()
            y = log_axis(alt.Y, "y", y_title, extents, self.height // 26)
        else:
            scale = alt.Scale(zero=False, nice=False, padding=8)
            y = alt.Y("y:Q", title=y_title, scale=scale, axis=alt.Axis(tickCount=self.height // 36))
        shared = {"color": as_given(alt.Color, "colour"), "description": "name:N"}
        along = {"x": x, "detail": "path:N", **shared}
        measured = rows_chart("measured").encode(**along)
        ranged = measured.transform_filter("isValid(datum.low)").encode(
            y=alt.Y("low:Q", title=y_title), y2="high:Q"
        )
        marker = {"shape": as_given(alt.Shape, "shape"), "y": y}
        size = 34 if self.width > 200 else 22
        labels = rows_chart("label").encode(x=alt.XValue(self.width + 8), y=y, **shared)
        layers = [
            rows_chart("corner").mark_point(size=0, aria=False).encode(x=x, y=y),
            rows_chart("reference")
            .mark_line(strokeWidth=1.3)
            .encode(y=y, strokeDash=as_given(alt.StrokeDash, "dash"), **along),
            rows_chart("lone")
            .mark_point(shape="stroke", size=500, strokeWidth=1.3, opacity=1)
            .encode(y=y, strokeDash=as_given(alt.StrokeDash, "dash"), **along)
            .encode(description="tip:N"),
            # A series' own bound or rate is told by its marker, which is open.
            rows_chart("reference")
            .transform_filter("datum.shape && datum.is_marked")
            .mark_point(size=size, strokeWidth=0.8, opacity=1)
            .encode(**marker, **along),
            ranged.mark_area(opacity=0.15),
            ranged.mark_rule(),
            measured.transform_filter("datum.is_joined")
            .mark_line(strokeWidth=1.3)
            .encode(y=y, order="step:Q"),
            measured.mark_point(filled=True, opacity=1, size=size).encode(
                description="tip:N", **marker
            ),
            labels.transform_filter("datum.shape")
            .mark_point(filled=True, opacity=1, size=size)
            .encode(**marker),
            labels.mark_text(align="left", dx=6).encode(
                text="text:N", color=as_given(alt.Color, "ink")
            ),
        ]
        if any("tag" in point for curve in self.curves for point in curve.points):
            tags = measured.mark_text(align="left", dx=5, dy=-8, fontSize=FONT_SIZE - 1)
            layers.append(tags.encode(y=y, text="tag:N"))
        if any(self._gap_rows()):
            middle = {"x": alt.XValue(self.width / 2), "y": alt.YValue(self.height / 2)}
            layers.append(rows_chart("gap").mark_text(color=GREY).encode(text="text:N", **middle))
        return layers

    def chart(self) -> Any:
        if not self.grid:
            return in_panels(self._layers(), self.panels or [""], (self.width, self.height))
        rows = self.row_headings
        lines = max(row.count("\n") for row in rows)
        left = panel_header(title=self.axes.y, titlePadding=4, labels=any(rows))
        left.labelPadding = 4 + (FONT_SIZE + 2) * lines
        lines = max(column.count("\n") for column in self.columns)
        top = panel_header(title=self.axes.x, titleOrient="bottom", labels=any(self.columns))
        top.labelPadding, top.titlePadding = 4 + (FONT_SIZE + 2) * lines, 4
        return (
            layered(self._layers())
            .properties(width=self.width, height=self.height)
            .facet(
                row=alt.Row("row:N", sort=rows, header=left),
                column=alt.Column("column:N", sort=self.columns, header=top),
                spacing=12,
                align="each",
            )
            .resolve_scale(
                x="shared" if self.shared_x else "independent",
                y="shared" if self.shared_y else "independent",
            )
        )

    def legend(self) -> dict[str, Row]:
        """Return the look of each entry of the legend, with the measured series first."""
        entries: dict[str, Row] = {}
        for curve in sorted(self.curves, key=lambda curve: curve.reference is not None):
            if reference := curve.reference:
                alone = self.looks[curve.series]["colour"] if curve.series == "" else "#444444"
                colour = reference.colour if curve.series is None else alone
                entries.setdefault(reference.name, {"colour": colour, "dash": reference.dash})
            else:
                dash = {"dash": [1, 0]} if curve.is_joined and len(curve.points) > 1 else {}
                entries.setdefault(curve.series or SIMULATED, self.looks[curve.series or ""] | dash)
        return entries


def line_chart(curves: Sequence[Curve], layout: Layout, axes: Axes) -> tuple[Any, list[Row]]:
    """Return a chart of the curves with its legend, and the data rows that it draws."""
    curves = [curve for curve in curves if curve.points]
    if not curves:
        return rows_chart().mark_point().properties(width=300, title=f"No {axes.y} to show"), []
    drawing = _Drawing(curves, layout, axes)
    return with_legend(drawing.chart(), drawing.legend()), drawing.rows()


def zeros_remark(rows: pl.DataFrame, column: str) -> str:
    """Return a caption's sentence on the rows that a logarithmic axis of this column leaves out."""
    labels = rows.filter(pl.col(column) <= 0)["label"].unique(maintain_order=True)
    if labels.is_empty():
        return ""
    which = "; ".join(labels) if len(labels) <= _MOST_NAMED_CELLS else f"{len(labels)} cells"
    return f" A mean of zero cannot be drawn on this scale, so points are missing for {which}."
