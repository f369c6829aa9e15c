"""The report, the figures' files and the exported tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2
import polars as pl
import vl_convert

from dashboards import display, league, trials
from dashboards.figures import NAMES, figures_of
from dashboards.figures.style import Figure
from dashboards.findings import (
    headline_cells,
    model_cells,
    model_comparisons,
    model_findings,
    notes,
)
from dashboards.tables import combine
from pipeline.config.labels import GROUPS, NUMBERS, label_of, varying_keys
from pipeline.results.reading import Sweep, parameter_columns

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_svg(figure: Figure) -> str:
    return vl_convert.vegalite_to_svg(figure.spec(), allowed_base_urls=[])


def _save_figure(figure: Figure, folder: Path) -> str:
    """Write its files, and return an SVG whose ids are unique within a page."""
    svg = as_svg(figure)
    (folder / f"{figure.name}.svg").write_text(svg, encoding="utf-8")
    (folder / f"{figure.name}.png").write_bytes(vl_convert.svg_to_png(svg, scale=2))
    (folder / f"{figure.name}.pdf").write_bytes(vl_convert.svg_to_pdf(svg))
    page = _TEMPLATES.get_template("figure.html").render(figure=figure, svg=svg)
    (folder / f"{figure.name}.html").write_text(page, encoding="utf-8")
    return re.sub(r'(<(?:clipPath|linearGradient) id="|="url\(#)', rf"\1{figure.name}-", svg)


def _clear_figures(folder: Path) -> None:
    """Remove an earlier report's figures, and nothing else."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        for suffix in ("svg", "png", "pdf", "html"):
            for path in folder.glob(f"{name}.{suffix}"):
                path.unlink()


def _shared_setting(sweep: Sweep) -> str:
    rows = sweep.exponents.select(parameter_columns(sweep.exponents)).to_dicts()
    varying = varying_keys(rows)
    return label_of(rows[0], [key for key in (*GROUPS, *NUMBERS) if key not in varying])


def _exponent_table(exponents: pl.DataFrame) -> display.TextTable:
    headline = headline_cells(exponents)
    others = exponents.join(headline, on="cell", how="anti", maintain_order="left")
    return display.exponent_table(headline.vstack(others))


def write_report(sweeps: Sequence[Sweep], folder: Path) -> Path:
    sweep = combine(sweeps)
    _clear_figures(folder / "figures")
    figures = [(figure, _save_figure(figure, folder / "figures")) for figure in figures_of(sweep)]
    (folder / "exponents.csv").write_text(display.exponents_csv(sweep.exponents), encoding="utf-8")
    latex = display.as_latex(_exponent_table(sweep.exponents))
    (folder / "exponents.tex").write_text(latex, encoding="utf-8")
    if "rules" in sweep.tables:
        (folder / "rules.csv").write_text(trials.rules_csv(sweep), encoding="utf-8")
    models, comparisons = model_cells(sweep), model_comparisons(sweep)
    page = _TEMPLATES.get_template("report.html").render(
        sweeps=[part.folder.resolve().name for part in sweeps],
        setting=_shared_setting(sweep),
        answers=trials.answers(sweep),
        warnings=trials.warnings(sweep),
        accounts=trials.accounts(sweep),
        gains_key=trials.GAINS_KEY,
        findings=model_findings(sweep),
        exponents=_exponent_table(models),
        notes=notes(headline_cells(models)),
        standings=None if comparisons is None else league.standings_table(comparisons),
        figures=figures,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"
