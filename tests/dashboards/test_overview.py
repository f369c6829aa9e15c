"""The report of a large sweep: its overview, and the limits on its size."""

import re

import numpy as np
import polars as pl
import pytest

from dashboards.figures import figures_of
from dashboards.figures.layout import MOST_CELLS, lay_out
from dashboards.report import write_report
from dashboards.text.findings import notes
from dashboards.text.overview import overview_of
from dashboards.text.terminal import summary_text
from fucbcore.theory import verdicts
from tests.commands import tables

pytestmark = pytest.mark.usefixtures("folder")
ODD = {17: verdicts.BELOW, 33: verdicts.ABOVE, 61: verdicts.ABOVE, 70: verdicts.TOO_NOISY}


def large_sweep(gammas=50, alphas=60):
    """Return one simulated cell with the default horizons, copied over a grid with made-up limits.

    The cells with the numbers in `ODD` have other verdicts, and all others agree.
    """
    one = tables("functional=mean family=bernoulli d=1 replications=2 engine.max_bins=8")
    count, rng = gammas * alphas, np.random.default_rng(0)
    numbers = np.arange(count)
    grid = pl.DataFrame(
        {"gamma": (50 + numbers // alphas) / 100, "alpha": (30 + numbers % alphas) / 100}
    ).with_columns(
        cell=pl.int_range(count).cast(pl.String),
        label=pl.format("gamma={} alpha={}", "gamma", "alpha"),
    )
    copied = {
        name: grid.join(table.drop(grid.columns), how="cross").select(table.columns)
        for name, table in one.tables.items()
        if name in ("curves", "exponents", "replications", "notes")
    }
    rate = (1 - grid["gamma"] * (1 + grid["alpha"]) / (2 * grid["gamma"] + 1)).to_numpy()
    limit = rate + rng.normal(0, 0.002, count)
    limit[list(ODD)] += [-0.1, 0.05, 0.2, 0]
    copied["exponents"] = copied["exponents"].with_columns(
        upper_rate=rate,
        lower_rate=rate,
        exponent_limit=limit,
        exponent_limit_low=limit - 0.002,
        exponent_limit_high=limit + 0.002,
        verdict=pl.Series([ODD.get(number, verdicts.AGREES) for number in range(count)]),
    )
    copied["notes"] = copied["notes"].with_columns(text=pl.format("A note on {}.", "label"))
    return one._replace(tables=copied)


def test_the_overview_counts_every_cell_and_lists_the_gravest_disagreement_first():
    cells = large_sweep(5, 20).exponents
    counts, sentences, disagreeing = overview_of(cells)
    assert {row[0]: row[1] for row in counts.rows} == {
        verdicts.AGREES: "96",
        verdicts.ABOVE: "2",
        verdicts.BELOW: "1",
        verdicts.TOO_NOISY: "1",
    }
    assert re.match(r"3 of 100 cells have .* The verdict leaves that open for 1 of", sentences)
    listed = [tuple(map(float, row[:2])) for row in disagreeing.rows]
    assert listed == [cells["gamma", "alpha"].row(number) for number in (61, 33, 17)]
    assert overview_of(cells.head(40)) is None
    undecided = overview_of(cells.with_columns(verdict=pl.lit(verdicts.SLOPE_ABOVE)))
    assert undecided.disagreeing is None and "open for 100 of the cells" in undecided.disagreement


def test_merged_markers_stand_for_every_cell_and_hide_no_verdict():
    sweep = large_sweep(30, 30)
    (figure,) = (one for one in figures_of(sweep) if one.name == "exponents")
    marks = [row for row in figure.rows if row["kind"] != "band"]
    sizes = [int(found[1]) if (found := re.match(r"(\d+) cells", m["label"])) else 1 for m in marks]
    assert sum(sizes) == 900 > 2 * len(marks)
    for cell in sweep.exponents.iter_rows(named=True):
        assert any(
            mark["verdict"] == cell["verdict"]
            and abs(mark["rate"] - cell["upper_rate"]) < 0.005
            and mark["low"]
            <= cell["exponent_limit_low"]
            < cell["exponent_limit_high"]
            <= mark["high"]
            for mark in marks
        )


def test_figures_and_notes_of_many_cells_say_what_they_leave_out():
    sweep = large_sweep(30, 30)
    layout = lay_out(sweep.exponents)
    assert 60 < len(layout.places) <= MOST_CELLS and layout.left_out == 900 - len(layout.places)
    said = notes(sweep.exponents, sweep.notes)
    assert len(said) == 4 and "has 897 more of the kind" in said[-1]
    assert len(summary_text(sweep).splitlines()) < 70


@pytest.mark.slow
@pytest.mark.parametrize("horizons", [2, 3, 11])
def test_the_report_of_3000_cells_is_small_and_opens_with_the_overview(horizons):
    sweep = large_sweep()
    sweep.tables["curves"] = sweep.curves.group_by("cell", maintain_order=True).tail(horizons)
    page = write_report([sweep], sweep.folder).read_text()
    assert len(page.encode()) < 5e6
    assert re.search("<h2>(.*?)<", page)[1] == "Overview"
    assert page.count("<tr>") > 3000
