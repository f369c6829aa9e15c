import csv
import html
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

from dashboards import load
from dashboards.figures import figures_of
from dashboards.report import write_report
from dashboards.text.findings import findings
from dashboards.text.terminal import summary_text
from pipeline.results.reading import UnreadableSweep
from tests.commands import QUICK, run, tables

pytestmark = pytest.mark.usefixtures("folder")
HOSTILE = "=<script>alert(1)</script> & a_b 5%"


def hostile_trial():
    """A sweep with a hostile name for an arm, a covariate and a functional."""
    table = {
        "arm": [HOSTILE, "b"] * 40,
        "=x": list(range(80)),
        "y": [(k % 2 == 0) * 9 + k % 7 for k in range(80)],
    }
    pl.DataFrame(table).write_csv("t.csv")
    found = tables(
        "scenario=trial scenario.path=t.csv scenario.arm=arm scenario.outcome=y "
        "\"scenario.covariates=['=x']\" policy=fucb,thompson functional=mean horizons=[500,5000] "
        "replications=2"
    )
    renamed = [pl.lit(HOSTILE).alias(column) for column in ("functional", "label")]
    return found._replace(
        tables={name: table.with_columns(renamed) for name, table in found.tables.items()}
    )


def test_names_stay_text():
    found = hostile_trial()
    page = write_report([found], found.folder).read_text()
    assert page.count("<script") == 1 and html.escape(HOSTILE) in page
    for name, column in (("exponents.csv", "label"), ("rules.csv", "treatment")):
        assert (
            next(csv.DictReader((found.folder / name).read_text().splitlines()))[column]
            == f"'{HOSTILE}"
        )
    latex = (found.folder / "arms.tex").read_text()
    assert (
        r"=\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} \& a\_b 5\% &"
        in latex
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("horizons=[100] replications=1 d=3", "regret wrong_assignments"),
        ("d=2,3", "regret local_slopes exponents wrong_assignments map_1"),
        (
            "d=3 partition.per_axis=1,2,4",
            "league bins regret local_slopes exponents wrong_assignments",
        ),
        ("d=3 policy=fucb,famoss", "league regret local_slopes exponents wrong_assignments"),
    ],
)
def test_figures_follow_what_was_swept(arguments, expected):
    assert [
        figure.name for figure in figures_of(tables(f"{QUICK} {arguments}"))
    ] == expected.split()


def test_the_figure_shows_the_tables_numbers():
    found = tables(f"{QUICK} d=3")
    rows = figures_of(found)[0].rows
    for line, column in (
        (None, "regret_mean"),
        ("predicted for F-UCB", "predicted_regret"),
        ("uniform assignment", "uniform_regret"),
    ):
        assert [(row["n"], row["y"]) for row in rows if row.get("line") == line] == found.curves[
            "n", column
        ].rows()


def test_a_changed_sweep_never_shows_an_earlier_figure(folder):
    write_report([tables(f"{QUICK} d=3 policy=fucb,famoss")], folder / "out")
    signatures = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<svg", "html": b"<!doctype"}
    for suffix, signature in signatures.items():
        assert (folder / f"out/figures/league.{suffix}").read_bytes().startswith(signature)
    (folder / "out/figures/mine.png").write_text("mine")
    page = write_report([tables(f"{QUICK} d=3 horizons=[1]")], folder / "out").read_text()
    assert "famoss" not in page
    assert {path.stem for path in (folder / "out/figures").glob("[!.]*")} == {
        "regret",
        "wrong_assignments",
        "mine",
    }


@pytest.mark.slow
def test_sweeps_are_compared_from_their_tables_alone(folder):
    for output, keys in (("a", ""), ("b", "policy=thompson")):
        tables(f"{QUICK} d=3 {keys} output={output}")
        shutil.rmtree(folder / output / "store")
    run("a b", module="dashboards")
    page = (folder / "comparison/report.html").read_text()
    assert re.search(r"(?s)<td>fucb</td><td>1<.*<td>thompson</td><td>2<", page)
    assert "holds no sweep" in run("nowhere", module="dashboards", code=1)[1]


def test_a_damaged_or_newer_table_is_refused():
    found = tables(QUICK)
    found.curves.write_parquet(
        found.folder / "curves.parquet", metadata={"fucb_format_version": "99"}
    )
    with pytest.raises(UnreadableSweep, match="format version 99"):
        load(found.folder)
    (found.folder / "curves.parquet").write_bytes(b"PAR1")
    with pytest.raises(UnreadableSweep, match=r"curves.parquet is missing or damaged"):
        load(found.folder)


def test_format_version_1_still_opens(folder):
    stored = Path(__file__).parent / "format_1"
    found = load(stored)
    assert {name: table.height for name, table in found.tables.items()} == {
        path.stem: pl.read_parquet(path).height for path in stored.glob("*.parquet")
    }
    for name, table in found.tables.items():
        written = pl.read_parquet(stored / f"{name}.parquet")
        assert table.select(written.columns).equals(written)
    today = tables(QUICK)
    for name in ("curves", "exponents"):
        own = [column for column in today.tables[name].columns if "." not in column]
        assert set(own) <= set(found.tables[name].columns)
    assert "policy=thompson" in write_report([found, today], folder).read_text()


def test_a_verdict_of_format_1_is_not_passed_off_as_todays():
    found = load(Path(__file__).parent / "format_1")
    agreed = found.exponents.with_columns(verdict=pl.lit("agrees with the rate"))
    found = found._replace(tables={**found.tables, "exponents": agreed})
    assert "loose rule" in summary_text(found)
    assert "within 0.01" not in " ".join(findings(found))
