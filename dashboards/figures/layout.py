"""Which swept keys become series, and which the rows and columns of panels."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import polars as pl

from dashboards.figures.style import COLOURS, wrapped
from dashboards.text.display import short_label
from pipeline.config.labels import CONTENDER_GROUPS, group_of, label_of
from pipeline.results.reading import parameter_rows, swept_keys

Row = dict[str, Any]
Places = dict[str, tuple[str, str]]
T = TypeVar("T")
MOST_PANELS = 48
MOST_CELLS = 130  # in one figure, as a rule. More are slow to draw and hard to read
# With so many points, or so many cells of at most two horizons, a report's figures have 3 MB.
_MOST_POINTS, _MOST_SHORT_CURVES = 1400, 700
_ONE_EACH_UP_TO = 12
_RIVAL_GROUPS = (*CONTENDER_GROUPS, "sweep")
_IDEAL_COLUMNS, _MOST_COLUMNS = 4, 6


class Layout(NamedTuple):
    """The arrangement of a figure's cells into panels and series.

    `places` gives each shown cell its panel and its series. `left_out` counts the other cells.
    `grid` gives each panel its row and column, and is empty if the panels just follow each other.
    `short` has each series' name as it is written beside its curve.
    """

    places: Places
    left_out: int
    grid: Mapping[str, tuple[str, str]] = {}
    short: Mapping[str, str] = {}

    @property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(panel for panel, _ in self.places.values()))

    @property
    def series(self) -> list[str]:
        return list(dict.fromkeys(series for _, series in self.places.values()))

    @property
    def remark(self) -> str:
        """A caption's sentence on the cells that are left out, or an empty string."""
        return f" {self.left_out} further cells are in the tables only." if self.left_out else ""

    def split(self, table: pl.DataFrame) -> Iterator[tuple[dict[str, str], list[dict[str, Any]]]]:
        """Yield each shown cell's place, together with that cell's rows of the table."""
        parts = table.filter(pl.col("cell").is_in(list(self.places))).partition_by(
            "cell", as_dict=True
        )
        for cell, (panel, series) in self.places.items():
            if (cell,) in parts:
                yield {"cell": cell, "panel": panel, "series": series}, parts[cell,].to_dicts()


def _count(rows: Sequence[Row], keys: Sequence[str]) -> int:
    """Return the number of distinct combinations of values that these keys take."""
    return len({label_of(row, keys) for row in rows})


def _axes(rows: Sequence[Row], keys: Sequence[str]) -> list[list[str]]:
    """Group the keys into the axes of the grid.

    Keys that move together, such as a choice and a key of its own, form one axis.
    """
    axes: list[list[str]] = []
    for key in keys:
        for axis in axes:
            is_own = group_of(key) == axis[0]
            if is_own or _count(rows, [*axis, key]) == max(_count(rows, k) for k in (axis, [key])):
                axis.append(key)
                break
        else:
            axes.append([key])
    return axes


def _colour_keys(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """Return the keys whose values become the coloured series within a panel."""
    rivals = [key for key in keys if group_of(key) in _RIVAL_GROUPS]
    if rivals or len(rows) <= _ONE_EACH_UP_TO:
        return rivals
    axes = sorted(_axes(rows, keys), key=lambda axis: -_count(rows, axis))
    fitting = [axis for axis in axes if _count(rows, axis) <= len(COLOURS)]
    all_fit = fitting and len(rows) <= MOST_PANELS * _count(rows, fitting[0])
    return fitting[0] if all_fit else axes[0]


def _column_keys(rows: Sequence[Row], axes: Sequence[list[str]]) -> list[str] | None:
    """Return the keys of the axis that runs across the page, or None if panels must wrap.

    The longest axis that fits the ideal number of columns is preferred.
    """
    if fitting := [axis for axis in axes if _count(rows, axis) <= _IDEAL_COLUMNS]:
        return max(fitting[::-1], key=lambda axis: _count(rows, axis))
    shortest = min(axes, key=lambda axis: _count(rows, axis), default=[])
    return shortest if len(axes) != 1 and _count(rows, shortest) <= _MOST_COLUMNS else None


def _heading(row: Row, axes: Sequence[Sequence[str]], swept: Sequence[str]) -> str:
    """Return the heading of a row or column of panels, with each axis on a new line."""
    return "\n".join(wrapped(short_label(row, axis, swept), 22) for axis in axes)


def spread_out(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many of the items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k * (len(items) - 1) / max(most - 1, 1))] for k in range(most)]


def cells_that_fit(curves: pl.DataFrame) -> int:
    """Return how many cells with such curves the figures against the horizon may show."""
    horizons = curves["cell"].unique_counts().to_list()
    if max(horizons) < 3 and len(horizons) <= _MOST_SHORT_CURVES:  # no slopes are drawn
        return _MOST_SHORT_CURVES
    fitting = _MOST_POINTS // (max(horizons) + 2)  # a curve's lines weigh two points
    return min(max(fitting, 40), MOST_CELLS)


def _shown(places: Places, most_cells: int, *, keeps_series: bool) -> Places:
    """Return the places of as many cells as one figure can show.

    They are those of the first panels. Unless it `keeps_series`, a large grid first loses series.
    """
    panels = list(dict.fromkeys(panel for panel, _ in places.values()))[:MOST_PANELS]
    series = list(dict.fromkeys(name for _, name in places.values()))
    if len(places) > most_cells:
        most = most_cells if keeps_series else max(most_cells // len(panels), len(COLOURS))
        series = spread_out(series, most)
    wanted = set(series)
    sizes = Counter(panel for panel, name in places.values() if name in wanted)
    totals = itertools.accumulate(sizes[panel] for panel in panels)
    fitting = {panel for panel, total in zip(panels, totals, strict=True) if total <= most_cells}
    return {cell: at for cell, at in places.items() if at[0] in fitting and at[1] in wanted}


def lay_out(
    cells: pl.DataFrame, is_axis: Callable[[str], bool] | None = None, most_cells: int = MOST_CELLS
) -> Layout:
    """Assign each cell to a panel and a series, so that rival policies share a panel.

    If `is_axis` is given, the keys for which it holds vary within a panel instead.
    """
    rows, keys = parameter_rows(cells), swept_keys(cells)
    colour = [key for key in keys if is_axis(key)] if is_axis else _colour_keys(rows, keys)
    others = [key for key in keys if key not in colour]
    axes = _axes(rows, others)
    worst = rows[0].get("worst_case_over") if "worst_case_over" not in keys else None
    mark = f"worst {worst}" if worst else ""
    places = {
        cell: (wrapped(label_of(row, others), 28), f"{label_of(row, colour)} {mark}".strip())
        for cell, row in zip(cells["cell"], rows, strict=True)
    }
    are_rivals = any(group_of(key) in _RIVAL_GROUPS for key in colour)
    kept = _shown(places, most_cells, keeps_series=are_rivals or is_axis is not None)
    across, grid, short = _column_keys(rows, axes), {}, {}
    for row, (cell, (panel, series)) in zip(rows, places.items(), strict=True):
        if cell not in kept:
            continue
        short[series] = short_label(row, colour, keys) or mark
        if across is not None:
            down = [axis for axis in axes if axis != across]
            grid[panel] = _heading(row, down, keys), _heading(row, [across], keys)
    # Short headings must not put two panels in one place.
    grid = grid if len(set(grid.values())) == len(grid) else {}
    return Layout(kept, len(places) - len(kept), grid, short)
