"""A sweep that shows itself: as text at a prompt, and with its main figure in Jupyter."""

import base64
import html
from pathlib import Path

from dashboards.text.terminal import summary_text
from pipeline.results import reading


class Sweep(reading.SweepTables):
    """The tables of a finished sweep, as `sweep` and `load` return them.

    A sweep shows its summary at a prompt, and also its main figure in Jupyter. In every table, each
    row has its cell's id, label and parameters.

    Attributes
    ----------
    folder : pathlib.Path
        The folder that holds the sweep's files.
    tables : mapping of str to polars.DataFrame
        Every table by its name, including those that only some sweeps have, such as `comparisons`
        and `gains`.
    exponents : polars.DataFrame
        A row for each cell, with its measured exponents, the paper's rates and a verdict.
    curves : polars.DataFrame
        A row for each cell and horizon, with mean regret, its standard error and its bounds.
    replications : polars.DataFrame
        A row for each cell, horizon and replication, with its regret and wrong assignments.
    notes : polars.DataFrame
        A row for each note on a cell, with its `kind` and `text`.

    Examples
    --------
    >>> results = fucb.sweep(
    ...     functional="mean", family="bernoulli", horizons=[100], replications=2,
    ...     backend="serial", report=False, tracking=False,
    ... )
    1 cell:
    ...
    >>> results.replications.select("n", "replication").rows()
    [(100, 0), (100, 1)]
    >>> (results.folder / "curves.parquet").exists()
    True
    """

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
    """Read the tables of a finished sweep.

    Parameters
    ----------
    path : str or pathlib.Path, default "results"
        A sweep's own folder, or an output folder, whose latest sweep is then read.

    Returns
    -------
    Sweep
        The sweep's tables. Those of an earlier release gain the columns that came later.

    Raises
    ------
    SweepError
        If the path holds no sweep, or a table is missing, damaged or of an unknown format.

    Examples
    --------
    >>> results = fucb.sweep(
    ...     functional="mean", family="bernoulli", horizons=[100], replications=2,
    ...     backend="serial", report=False, tracking=False,
    ... )
    1 cell:
    ...
    >>> fucb.load("results").curves.equals(results.curves)
    True
    """
    return Sweep(*reading.load(path))
