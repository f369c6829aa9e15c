"""Which swept keys become colours, and which become panels."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import polars as pl

from dashboards.figures.style import COLOURS, wrapped
from pipeline.config.labels import CONTENDER_GROUPS, group_of, label_of, varying_keys
from pipeline.results.reading import parameter_columns

MOST_PANELS = 48
_ONE_EACH_UP_TO = 12


class Layout(NamedTuple):
    """`places` gives each shown cell its panel and its series."""

    places: dict[str, tuple[str, str]]
    left_out: int

    @property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(panel for panel, _ in self.places.values()))

    @property
    def series(self) -> list[str]:
        return list(dict.fromkeys(series for _, series in self.places.values()))

    @property
    def remark(self) -> str:
        return f" {self.left_out} further cells are in the tables only." if self.left_out else ""

    def split(self, table: pl.DataFrame) -> Iterator[tuple[dict[str, str], list[dict[str, Any]]]]:
        """Each shown cell's place, and its rows of the table."""
        parts = table.filter(pl.col("cell").is_in(list(self.places))).partition_by(
            "cell", as_dict=True
        )
        for cell, (panel, series) in self.places.items():
            if (cell,) in parts:
                yield {"cell": cell, "panel": panel, "series": series}, parts[cell,].to_dicts()


def _colour_keys(rows: list[dict[str, Any]], keys: list[str]) -> list[str]:
    rivals = [key for key in keys if group_of(key) in (*CONTENDER_GROUPS, "sweep")]
    if rivals or len(rows) <= _ONE_EACH_UP_TO:
        return rivals
    counts = {key: len({repr(row[key]) for row in rows}) for key in keys}
    fitting = [key for key in keys if counts[key] <= len(COLOURS)]
    chosen = max(keys, key=counts.__getitem__)
    if fitting and len(rows) <= MOST_PANELS * max(counts[key] for key in fitting):
        chosen = max(fitting, key=counts.__getitem__)
    return [chosen]


def lay_out(cells: pl.DataFrame, is_axis: Callable[[str], bool] | None = None) -> Layout:
    """Rivals share a panel. Keys for which `is_axis` holds vary within a panel instead."""
    rows = cells.select(parameter_columns(cells)).to_dicts()
    keys = varying_keys(rows)
    colour = [key for key in keys if is_axis(key)] if is_axis else _colour_keys(rows, keys)
    others = [key for key in keys if key not in colour]
    places = {
        cell: (
            wrapped(label_of(row, others) or label_of(row, ["functional", "d"] * (len(rows) == 1))),
            label_of(row, colour),
        )
        for cell, row in zip(cells["cell"], rows, strict=True)
    }
    shown = list(dict.fromkeys(panel for panel, _ in places.values()))[:MOST_PANELS]
    kept = {cell: place for cell, place in places.items() if place[0] in shown}
    return Layout(kept, len(places) - len(kept))
