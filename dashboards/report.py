"""The report, the figures' files and the exported tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from dashboards import designs, display, drawing, exhibits, latex, trials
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
from pipeline.child import Child
from pipeline.results.reading import Sweep, provenance_of, swept_keys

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
    """Return an SVG whose ids are unique within a page."""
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


def _save_tables(sweep: Sweep, sources: str, folder: Path) -> None:
    files = {"exponents.csv": display.exponents_csv(sweep.exponents)}
    if "rules" in sweep.tables:
        files["rules.csv"] = trials.rules_csv(sweep)
    for name, title, key, table in exhibits.exhibits_of(sweep):
        files[f"{name}.tex"] = latex.captioned(
            name, f"{title}. {key}{sources}", table, f"{title}, continued."
        )
    # Those of an earlier report go.
    for name in ("rules.csv", "standings.tex", "arms.tex", "gains.tex", "design.tex"):
        (folder / name).unlink(missing_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _origin(sweep: Sweep) -> str:
    record = provenance_of(sweep.folder)
    release = f"fucb {record['version']}" if "version" in record else "an earlier release of fucb"
    commit = f", commit {record['commit']}" if record.get("commit") else ""
    return f"By {release}{commit}" + (f": {record['command']}" if "command" in record else ".")


def write_report(
    sweeps: Sequence[Sweep],
    folder: Path,
    *,
    earlier: Sequence[Path] = (),
    vega: Child | None = None,
) -> Path:
    """Figures that the `earlier` reports' folders have are copied. `vega` helps to draw others."""
    sweep, drawings = combine(sweeps), folder / "figures"
    design = exhibits.design_of(sweep, sweep.exponents)
    _clear_figures(drawings)
    charts = figures_of(sweep)
    specs, others = {one.name: one.spec() for one in charts}, [e / "figures" for e in earlier]
    svgs = drawing.draw(specs, drawings, others, vega)
    figures = [(one, _save_page(one, svgs[one.name], design, drawings)) for one in charts]
    names = [part.folder.resolve().name for part in sweeps]
    numbered = (f" Sweep {number} is {name}." for number, name in enumerate(names, start=1))
    _save_tables(sweep, "".join(numbered) * (len(names) > 1), folder)
    models, comparisons = model_cells(sweep), model_comparisons(sweep)
    exponents = exhibits.exponents_table(models) if models.height else None
    analysed = designs.analysed(sweep)
    page = _TEMPLATES.get_template("report.html").render(
        sweeps=names,
        title=", ".join(swept_keys(sweep.exponents)) or sweep.exponents["label"][0],
        design=design,
        origins=map(_origin, sweeps),
        answers=trials.answers(sweep),
        warnings=trials.warnings(sweep),
        accounts=trials.accounts(sweep),
        gains_key=trials.GAINS_KEY,
        findings=model_findings(sweep),
        exponents=exponents,
        exponents_key=exponents and exhibits.exponents_key(exponents),
        notes=notes(headline_cells(models)),
        standings=None if comparisons is None else exhibits.standings_table(comparisons),
        standings_key=exhibits.STANDINGS_KEY,
        analysed=designs.table(analysed) if analysed.height else None,
        analysed_title=designs.TITLE,
        analysed_key=designs.key(sweep),
        figures=figures,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"
