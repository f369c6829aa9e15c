"""The manual says what the product does."""

import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import yaml

import fucb
from pipeline.config.defaults import CONF
from tests.commands import ROOT

PATHS = sorted((ROOT / "docs").rglob("*.md"))
PAGES = {path.name: path.read_text() for path in PATHS}
GROUPS = ("functional", "family", "scenario", "covariates", "partition", "policy")


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page], re.S | re.M)
    return [text for kind, text in found if kind == language]


def component_rows(group):
    for path in sorted((CONF / group).glob("[!_]*.yaml")):
        node = yaml.safe_load(path.read_text())
        target = node.get(group, node)["_target_"]
        if target.startswith("fucbcore."):
            cls = pkgutil.resolve_name(target)
            shared = ("support", "lipschitz") * (group == "functional")
            names = [name for name in inspect.signature(cls).parameters if name not in shared]
            defaults = {name: getattr(cls, name) for name in names}
            listed = ", ".join(
                f"`{name}={round(value, 4) if isinstance(value, float) else value!r}`"
                if not callable(value)
                else f"`{name}`"
                for name, value in defaults.items()
            )
            yield f"| `{cls.__name__}` | `{path.stem}` | {listed} |"


def test_the_api_page_has_every_public_name_and_argument():
    page = PAGES["api.md"]
    assert [name for name in fucb.__all__ if f"`fucb.{name}" not in page] == []
    rows = [row for group in GROUPS for row in component_rows(group)]
    assert re.findall(r"^\| `[A-Z].*", page.split("\n## Base classes")[0], re.M) == rows
    exec(blocks("api.md", "python")[0], {})


def links(path):
    """Yield the file and the anchor of each of a page's links into this repository."""
    for target, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", path.read_text()):
        yield (path.parent / target).resolve() if target else path, anchor


def test_every_link_leads_to_a_page_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}

    broken = [
        (path.name, target.name, anchor)
        for path in [ROOT / "README.md", *PATHS]
        for target, anchor in links(path)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_every_page_is_a_guide_reference_or_evidence_that_the_readme_lists():
    assert {path.parent.name for path in PATHS} == {"guides", "reference", "evidence"}
    assert len(PAGES) == len(PATHS), "Two pages have the same name."
    assert set(PATHS) <= {target for target, _ in links(ROOT / "README.md")}


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == fucb.__version__


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(folder):
    """Its install is that of these tests, and the browser tests run `fucb ui`."""
    _, sweep, ui, report, rerun = blocks("tutorial.md", "sh")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def shell(command):
        return subprocess.check_output(command, shell=True, text=True, env=os.environ | path)

    table, ending = blocks("tutorial.md", "")
    assert ui == "fucb ui\n" and table in shell(sweep)
    exec(blocks("tutorial.md", "python")[0], {})
    assert pl.read_csv("longest.csv").shape == (4, 4)
    shell(report)
    (paper,) = blocks("tutorial.md", "latex")
    used = re.findall(r"\{([\w/]+\.(?:tex|pdf))\}", paper)
    assert [(folder / "paper" / name).exists() for name in used] == [True, True]
    if shutil.which("pdflatex"):
        (folder / "paper/paper.tex").write_text(paper)
        assert "Overfull" not in shell("cd paper && pdflatex -halt-on-error paper < /dev/null")
    assert ending in shell(rerun.strip() + " report=false tracking=false")


def test_every_file_that_the_architecture_page_names_exists():
    packages = ("fucb", "fucbcore", "pipeline", "dashboards", "tests", "conf", "docs")
    paths = [path for one in packages for path in (ROOT / one, *(ROOT / one).rglob("*"))]
    known = [f"{path.as_posix()}{'/' if path.is_dir() else ''}" for path in paths]
    named = re.findall(r"`([\w/]+(?:/|\.py|\.md|\.yaml))`", PAGES["architecture.md"])
    assert len(named) > 100
    assert [name for name in named if not any(one.endswith(f"/{name}") for one in known)] == []
