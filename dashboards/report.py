"""The report, the figures' files and the exported tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import vl_convert

from dashboards import display, league, trials
from dashboards.figures import NAMES, figures_of
from dashboards.figures.style import Figure
from dashboards.findings import findings, headline_cells, notes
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
_MOST_RULES = 8


def _save_figure(figure: Figure, folder: Path) -> str:
    """Write its files, and return an SVG whose ids are unique within a page."""
    svg = vl_convert.vegalite_to_svg(figure.spec(), allowed_base_urls=[])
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


def _trial_parts(sweep: Sweep, folder: Path) -> dict[str, Any] | None:
    if "gains" not in sweep.tables:
        return None
    gains, rules = sweep.tables["gains"], sweep.tables["rules"]
    exported = rules.select("cell", "label", "n", "group", "treatment", "share")
    (folder / "rules.csv").write_text(display.as_csv(exported), encoding="utf-8")
    supported = dict(gains.select("cell", "heterogeneous").rows())
    return {
        "accounts": gains["account"].unique(maintain_order=True).to_list(),
        "arms": trials.arms_table(sweep.tables["arms"]),
        "gains": trials.gains_table(gains),
        "rules": [
            (
                rule["label"][0],
                rule["n"][0],
                supported[rule["cell"][0]] or rule.height == 1,
                trials.rule_table(rule),
            )
            for rule in rules.partition_by("cell")[:_MOST_RULES]
        ],
    }


def _shared_setting(sweep: Sweep) -> str:
    rows = sweep.exponents.select(parameter_columns(sweep.exponents)).to_dicts()
    varying = varying_keys(rows)
    return label_of(rows[0], [key for key in (*GROUPS, *NUMBERS) if key not in varying])


def write_report(sweeps: Sequence[Sweep], folder: Path) -> Path:
    sweep = combine(sweeps)
    _clear_figures(folder / "figures")
    figures = [(figure, _save_figure(figure, folder / "figures")) for figure in figures_of(sweep)]
    headline = headline_cells(sweep.exponents)
    table = display.exponent_table(
        headline.vstack(
            sweep.exponents.join(headline, on="cell", how="anti", maintain_order="left")
        )
    )
    (folder / "exponents.csv").write_text(display.exponents_csv(sweep.exponents), encoding="utf-8")
    (folder / "exponents.tex").write_text(display.as_latex(table), encoding="utf-8")
    comparisons = sweep.tables.get("comparisons")
    page = _TEMPLATES.get_template("report.html").render(
        sweeps=[part.folder.resolve().name for part in sweeps],
        setting=_shared_setting(sweep),
        findings=findings(sweep),
        exponents=table,
        notes=notes(headline),
        standings=None if comparisons is None else league.standings_table(comparisons),
        trial=_trial_parts(sweep, folder),
        figures=figures,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"
