"""Sweeps with `explore`, whose runs are analysed as a real experiment would be."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from dashboards.figures import figures_of
from dashboards.text.terminal import summary_text
from pipeline.results.curve_rows import _wilson
from tests.commands import grid, tables

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.slow
def test_the_design_experiment_sets_precision_against_regret():
    sweep = tables(
        "+experiment=design functional=mean explore=0,0.2,1 horizons=[6,900] "
        "replications=3 trace=true"
    )
    rows = {(row["explore"], row["n"]): row for row in sweep.curves.iter_rows(named=True)}
    none, some, all_fair = (rows[explore, 900] for explore in (0, 0.2, 1))
    assert none["power"] is None and none["regret_mean"] < all_fair["regret_mean"]
    assert (rows[1, 6]["power"], rows[1, 6]["coverage"]) == (0, None)  # too few to analyse
    assert some["interval_width"] > 1.2 * all_fair["interval_width"]
    assert all_fair["true_difference"] == pytest.approx(0.5, abs=0.02)
    assert 0 < all_fair["rule_regret"] < all_fair["uniform_regret"] / 900 / 2
    wilson = stats.binomtest(round(3 * some["power"]), 3).proportion_ci(method="wilson")
    assert (some["power_low"], some["power_high"]) == pytest.approx(wilson, abs=1e-4)
    assert sweep.tables["decisions"].filter(pl.col("explore") == 1)[
        "probability"
    ].unique().to_list() == [0.5]
    assert [figure.name for figure in figures_of(sweep)][:2] == ["design", "power"]
    assert "rule's regret" in summary_text(sweep)


def test_fair_draws_void_the_papers_claims_and_keep_the_subjects():
    (plain, explored), _ = grid("explore=0,0.1")
    assert plain.id == grid("")[0][0].id != explored.id and plain.seed == explored.seed
    sweep = tables("functional=mean explore=0.1 horizons=[8,9] replications=2")
    assert (
        sweep.curves["upper_bound"].is_null().all()
        and sweep.curves["predicted_regret"].is_null().all()
    )
    assert "No rate is judged" in sweep.exponents["notes"].item()


@pytest.mark.parametrize("found", [0, 3, 20])
def test_the_interval_of_power_is_wilsons(found):
    expected = stats.binomtest(found, 20).proportion_ci(method="wilson")
    assert _wilson(np.arange(20) < found) == pytest.approx(expected, abs=1e-4)
