"""What makes a figure and a table fit for a paper."""

import csv
import math
import re
import shutil
import subprocess

import numpy as np
import pytest

from dashboards.export import latex
from dashboards.figures import figures_of
from dashboards.figures.layout import lay_out
from dashboards.figures.lines import spread
from dashboards.figures.style import _tick_labels, _ticks
from dashboards.report import as_svg
from dashboards.text import paper_tables
from dashboards.text.display import TextTable, exponents_csv
from tests.commands import QUICK, tables
from tests.dashboards.test_report import hostile_trial

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    axes = "d=3,4,5 alpha=0.25,0.5,0.75 gamma=0.5,1 seed=0,1"
    return tables(f"{QUICK} {axes} replications=2 output={tmp_path_factory.mktemp('grid')}")


def texts(figure):
    return re.findall(r"<text[^>]*>([^<]+)", as_svg(figure))


def test_the_data_fill_the_axes_and_every_curve_is_named():
    found = tables(f"{QUICK} d=3 horizons=[1e3,1e5,1e7,1e9]")
    figure = figures_of(found)[0]
    drawn, measured = [row["y"] for row in figure.rows], found.curves["regret_mean"]
    assert found.curves["lower_bound"].min() < 1e-6 * measured.min()
    assert math.log(measured.max() / measured.min()) > 0.6 * math.log(max(drawn) / min(drawn))
    floor = [row["y"] for row in figure.rows if row.get("line") == "floor under the worst case"]
    assert floor == found.curves["regret_floor"].to_list()
    assert "An easy instance may lie below it" in figure.caption
    shown = texts(figure)
    assert shown.count("simulated") == 2  # in the legend, and beside the curve
    assert {"uniform", "upper bound", "floor", "rate", "10⁴"} <= set(shown)
    assert not any(re.search(r"\de[-+]?\d", text) for text in shown)
    looks = {(row["colour"], str(row["dash"])) for row in figure.rows if row["kind"] == "reference"}
    assert len({colour for colour, _ in looks}) == len({dash for _, dash in looks}) == 5


def test_panels_are_rows_and_columns_of_the_swept_axes(grid):
    layout = lay_out(grid.exponents)
    assert layout.series == ["d=3", "d=4", "d=5"] and not layout.left_out
    for row in grid.exponents.iter_rows(named=True):
        down, across = layout.grid[layout.places[row["cell"]][0]]
        assert re.findall(r"= (\S+)", f"{across} {down}") == [
            f"{row[key]:g}" for key in ("alpha", "gamma", "seed")
        ]
    width = re.search(r'width="(\d+)"', as_svg(figures_of(grid)[0]))[1]
    assert 11 * 468 / int(width) > 7.5  # points of type, across 6.5 inches


def test_one_long_axis_is_wrapped_and_a_derived_engine_is_no_axis():
    layout = lay_out(tables(f"{QUICK} d=3 seed=1,2,3,4,5 partition=cubic,adaptive").exponents)
    assert layout.series == ["partition=cubic", "partition=adaptive"]
    assert len(layout.panels) == 5 and not layout.grid


def test_every_panel_has_a_tick_with_a_true_label():
    rng = np.random.default_rng(0)
    for _ in range(300):
        lows = 10 ** rng.uniform(-6, 12, 3)
        extents = list(zip(lows, lows * 10 ** rng.choice([0, 0.05, 0.7, 3, 9], 3), strict=True))
        ticks = _ticks(extents, 5)
        assert all(any(low <= tick <= high for tick in ticks) for low, high in extents)
        for tick, label in zip(ticks, _tick_labels(ticks), strict=True):
            plain = latex.escape(label).replace("$\\times$10", "").replace("$^{", "e").rstrip("}$")
            assert float(re.sub("^10e", "1e", plain)) == pytest.approx(tick, rel=0.006)


def test_labels_keep_their_order_and_never_touch():
    rng = np.random.default_rng(0)
    for count in rng.integers(1, 11, 200):
        places = spread(sorted(rng.random(count) ** 3), 0.1)
        assert min(places) >= -1e-9 and max(places) <= 1 + 1e-9
        assert (np.diff(places) > 0.1 - 1e-9).all()
    assert spread([0.2, 0.6], 0.1) == [0.2, 0.6]


def test_a_table_has_a_column_for_each_swept_key_and_a_caption(grid):
    (exhibit,) = paper_tables.paper_tables_of(grid)
    assert list(exhibit.table.header[:5]) == ["d", "gamma", "alpha", "seed", "slope"]
    slopes = {tuple(map(float, row[:4])): row[4] for row in exhibit.table.rows}
    for *keys, slope in grid.exponents["d", "gamma", "alpha", "seed", "exponent"].rows():
        assert slopes[tuple(keys)] == f"{slope:.3f}"
    for part in ("Replications: 2 ", "n = 300 to 3,000", "family=bernoulli", "within 0.01"):
        assert part in exhibit.key
    assert "alpha=" not in exhibit.key
    assert next(csv.reader(exponents_csv(grid.exponents).splitlines()))[-4:] == list(
        exhibit.table.header[:4]
    )


def test_a_table_has_no_empty_column_and_names_unusual_keys():
    found = tables(f"{QUICK} policy=thompson policy.optimism=0.5")
    (exhibit,) = paper_tables.paper_tables_of(found)
    assert list(exhibit.table.header) == ["slope", "lower rate", "of uniform", "verdict"]
    assert "policy.optimism=0.5" in exhibit.key and "policy.refresh" not in exhibit.key


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on PATH")
def test_the_tables_compile(grid, folder):
    odd = TextTable(["é [x] y.z", "n"], [['*[a] ≤ β\\ #1 ^~ "b" €', "-1.5"]] * 80, [1])
    found = [*paper_tables.paper_tables_of(grid), *paper_tables.paper_tables_of(hostile_trial())]
    found.append(paper_tables.PaperTable("odd", "100% {odd}", "10⁻³", odd))
    body = "".join(latex.captioned(name, key, table, title) for name, title, key, table in found)
    assert body.count("\\toprule") == len(found) + 2 and "\\hline" not in body
    head = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
    (folder / "paper.tex").write_text(head + body + "\\end{document}", encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-800:]


def test_one_horizon_has_a_range_and_a_worst_case_says_so():
    figure = figures_of(tables(f"{QUICK} d=3 horizons=[1000] seed=0,1 worst_case_over=seed"))[0]
    assert {row["n"] for row in figure.rows if row["kind"] == "corner"} == {1000 / 3, 3000}
    assert "worst seed" in texts(figure)


def test_a_table_of_several_pages_has_every_row_once():
    names = [f"row{number}" for number in range(100)]
    text = latex.captioned("long", "Long", TextTable(["name"], [[one] for one in names]), "More")
    assert re.findall(r"row\d+", text) == names and text.count("More") == 2
