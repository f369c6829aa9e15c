"""A sweep that shows itself: as text at a prompt, and with its main figure in Jupyter."""

import base64
import html
from pathlib import Path

from dashboards.text.terminal import summary_text
from pipeline.results import reading


class Sweep(reading.SweepTables):
    """`folder`, and `tables` by name, such as `exponents`, `curves` and `replications`."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"{summary_text(self)}\n\nResults: {self.folder}"

    def _repr_html_(self) -> str:
        from dashboards.figures import figures_of  # Altair takes a second to import
        from dashboards.report import as_svg

        figures = {figure.name: figure for figure in figures_of(self)}
        page = f'<pre style="white-space: pre; overflow-x: auto">{html.escape(repr(self))}</pre>'
        if main := figures.get("design") or figures.get("gains") or figures.get("regret"):
            image = base64.b64encode(as_svg(main).encode()).decode()
            page += (
                f'<img alt="{html.escape(main.title)}" style="max-width: 100%" '
                f'src="data:image/svg+xml;base64,{image}"><p>{html.escape(main.caption)}</p>'
            )
        return page


def load(path: str | Path = "results") -> Sweep:
    """A sweep's tables, from its folder or from the output folder whose latest sweep it is."""
    return Sweep(*reading.load(path))
