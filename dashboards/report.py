"""The report, the figures' files and the exported tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from dashboards.combining import combine
from dashboards.export import drawing, latex
from dashboards.figures import NAMES, figures_of
from dashboards.figures.style import Figure
from dashboards.text import designs, display, paper_tables, trial_findings
from dashboards.text.findings import (
    headline_cells,
    non_trial_cells,
    non_trial_comparisons,
    non_trial_findings,
    notes,
)
from dashboards.text.overview import MOST_READ, overview_of
from pipeline.results.reading import SweepTables, provenance_of, swept_keys
from pipeline.support.child import Child

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_svg(figure: Figure) -> str:
    return drawing.svg_of(figure.spec())


def _save_page(figure: Figure, svg: str, design: str, folder: Path) -> str:
    """Write a figure's own HTML page, and return its SVG with ids unique within the report."""
    page = _TEMPLATES.get_template("figure.html").render(figure=figure, design=design, svg=svg)
    (folder / f"{figure.name}.html").write_text(page, encoding="utf-8")
    return re.sub(r'(<(?:clipPath|linearGradient) id="|="url\(#)', rf"\1{figure.name}-", svg)


def _clear_figures(folder: Path) -> None:
    """Remove an earlier report's figures, and nothing else."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        for suffix in (*drawing.SUFFIXES, "html"):
            for path in folder.glob(f"{name}.{suffix}"):
                path.unlink()


def _save_tables(sweep: SweepTables, sources: str, folder: Path) -> None:
    """Write the CSV and LaTeX tables, and remove those of an earlier report.

    `sources` is added to each caption, to say which sweep has which number.
    """
    files = {"exponents.csv": display.exponents_csv(sweep.exponents)}
    if "rules" in sweep.tables:
        files["rules.csv"] = trial_findings.rules_csv(sweep)
    for name, title, key, table in paper_tables.paper_tables_of(sweep):
        files[f"{name}.tex"] = latex.captioned(
            name, f"{title}. {key}{sources}", table, f"{title}, continued."
        )
    # An earlier report may have had tables that this one lacks.
    for name in ("rules.csv", "standings.tex", "arms.tex", "gains.tex", "design.tex", "regret.tex"):
        (folder / name).unlink(missing_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _origin(sweep: SweepTables) -> str:
    """Return a sentence that names the release and the command that made the sweep."""
    record = provenance_of(sweep.folder)
    release = f"fucb {record['version']}" if "version" in record else "an earlier release of fucb"
    commit = f", commit {record['commit']}" if record.get("commit") else ""
    return f"By {release}{commit}" + (f": {record['command']}" if "command" in record else ".")


def write_report(
    sweeps: Sequence[SweepTables],
    folder: Path,
    *,
    earlier: Sequence[Path] = (),
    vega: Child | None = None,
) -> Path:
    """Write the report, figures and tables of the sweeps, and return the report's path.

    A figure is copied if one of the `earlier` reports' folders has it already. `vega` is a child
    process that helps to draw the others.
    """
    sweep, drawings = combine(sweeps), folder / "figures"
    design = paper_tables.design_of(sweep, sweep.exponents)
    _clear_figures(drawings)
    charts = figures_of(sweep)
    specs, others = {one.name: one.spec() for one in charts}, [e / "figures" for e in earlier]
    svgs = drawing.draw(specs, drawings, others, vega)
    figures = [(one, _save_page(one, svgs[one.name], design, drawings)) for one in charts]
    names = [part.folder.resolve().name for part in sweeps]
    numbered = (f" Sweep {number} is {name}." for number, name in enumerate(names, start=1))
    _save_tables(sweep, "".join(numbered) if len(names) > 1 else "", folder)
    models, comparisons = non_trial_cells(sweep), non_trial_comparisons(sweep)
    exponents = paper_tables.exponents_table(models) if models.height else None
    analysed = designs.analysed(sweep)
    page = _TEMPLATES.get_template("report.html").render(
        sweeps=names,
        title=", ".join(swept_keys(sweep.exponents)) or sweep.exponents["label"][0],
        design=design,
        origins=map(_origin, sweeps),
        answers=trial_findings.answers(sweep),
        warnings=trial_findings.warnings(sweep),
        accounts=trial_findings.accounts(sweep),
        gains_key=trial_findings.GAINS_KEY,
        findings=non_trial_findings(sweep),
        exponents=exponents,
        exponents_key=exponents and paper_tables.exponents_key(exponents),
        regrets=paper_tables.regret_table(sweep),
        regrets_key=display.REGRET_KEY,
        notes=notes(headline_cells(models), sweep.notes),
        standings=None if comparisons is None else paper_tables.standings_table(comparisons),
        standings_key=paper_tables.STANDINGS_KEY,
        analysed=designs.table(analysed) if analysed.height else None,
        analysed_title=designs.TITLE,
        analysed_key=designs.key(sweep),
        overview=overview_of(headline_cells(models)),
        most_read=MOST_READ,
        figures=figures,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"
