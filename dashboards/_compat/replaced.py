"""Released functions that no figure uses any more."""

from collections.abc import Sequence
from typing import Any

import altair as alt

from dashboards.figures.style import COLOURS, colour_scale


def series_colour(names: Sequence[str], title: str | None = None) -> Any:
    """Return an encoding that colours marks by their field `series`, with Vega's own legend."""
    if len(names) == 1:
        return alt.value(COLOURS[0])
    legend = alt.Legend(title=title, symbolOpacity=1, columns=1 + (len(names) > 6), symbolLimit=20)
    return alt.Color("series:N", scale=colour_scale(names), legend=legend)
