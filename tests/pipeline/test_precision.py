"""`precision` adds replications where they are needed, and `engine.control` is a key."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from benchmarks.stopping import stopped
from dashboards import load
from pipeline.commands.rerun import rerun
from pipeline.results.comparisons import difference_of
from pipeline.support.errors import CommandError
from tests.commands import QUICK, grid, in_process, pieces, regrets, tables

pytestmark = pytest.mark.usefixtures("folder")
NOISY = f"{QUICK} horizons=[100,3000,100000]"


def swept(arguments, output="results"):
    assert in_process(f"{arguments} output={output}") == 0
    return load(output)


def errors(found):
    return (found.curves["regret_se"] / found.curves["regret_mean"]).to_numpy()


def test_each_horizon_gets_what_it_needs(capsys):
    found = swept(f"{NOISY} precision=0.01")
    assert "For the precision, 2 of 3 horizons need about" in capsys.readouterr().out
    short, middle, long = found.curves["replications"]
    assert short > middle > long == 10
    assert (errors(found) <= 0.01).all() and errors(found)[0] > 0.005
    assert "precision" not in found.exponents["notes"].item()


def test_it_repeats_whatever_the_store_holds(capsys):
    first = swept(f"{NOISY} precision=0.02", "fresh")
    swept(f"{NOISY} precision=0.01")
    assert regrets(swept(f"{NOISY} precision=0.02")) == regrets(first)
    for piece in sorted(pieces())[::2]:
        piece.unlink()
    assert regrets(swept(f"{NOISY} precision=0.02")) == regrets(first)
    capsys.readouterr()
    assert not rerun(first, ["output=again"])
    assert f"in all {first.replications.height:,} replications." in capsys.readouterr().out


def test_a_limit_ends_it_and_the_results_say_so(capsys):
    limited = f"{NOISY} precision=1e-4 limits.cpu_hours=0.0001"
    found = swept(limited)
    said = capsys.readouterr().out
    assert "3 of 3 horizons need about" in said and "allow only" in said
    assert "precision of 0.0001 is missed at 3 of 3 horizons" in said
    assert 30 < found.replications.height < 2000
    assert regrets(swept(limited)) == regrets(found)


def test_a_cell_that_is_asked_for_twice_gets_the_finer_one():
    (cell,), _ = grid(f"{QUICK} precision=0.1,null,0.05")
    assert (cell.precision, cell.replications) == (0.05, 10)


@pytest.mark.parametrize(
    "key", ["precision=0", "precision=5", "precision=fine", "precision=true", "engine.control=1"]
)
def test_bad_values_are_refused(key):
    with pytest.raises(CommandError, match=f"{key.partition('=')[0]}=.* is not allowed"):
        grid(key)


@pytest.mark.parametrize("need", [8, 40, 400])
def test_the_interval_covers_although_the_count_depends_on_the_data(need):
    rng, runs = np.random.default_rng(0), 1500
    law = stats.norm(1, 0.1)
    covered = sum(stopped(law, 0.1 / need**0.5, rng).covers for _ in range(runs))
    assert covered >= stats.binom.ppf(1e-3, runs, 0.95)


def test_control_is_an_axis_only_where_the_engine_has_one():
    found = tables(f"{QUICK} horizons=[1e5] engine.control=true,false delay=0,5")
    assert found.exponents["label"].to_list() == [
        "engine=binwise delay=0 engine.control=true",
        "engine=sequential delay=5",
        "engine=binwise delay=0 engine.control=false",
    ]
    on, off = found.curves.filter(pl.col("delay") == 0)["regret_se"]
    assert on < off


def test_rivals_are_compared_on_all_their_replications():
    found = swept(f"{QUICK} horizons=[1e4] policy=fucb,thompson precision=0.03")
    assert found.curves["replications"].n_unique() == 2
    assert found.tables["comparisons"]["regret_mean"].equals(found.curves["regret_mean"])


@pytest.mark.parametrize(("sizes", "link"), [((10, 10), 0.9), ((10, 300), 0.9), ((80, 12), 0)])
def test_a_difference_of_unequal_samples_covers_as_often_as_it_says(sizes, link):
    rng, runs, covered = np.random.default_rng(0), 3000, 0
    for _ in range(runs):
        first, noise = rng.normal(size=(2, max(sizes)))
        second = 3 * (link * first + (1 - link**2) ** 0.5 * noise)
        difference, margin = difference_of(first[: sizes[0]], second[: sizes[1]])
        covered += abs(difference) <= margin
    assert abs(covered / runs - 0.95) < 4 * (0.95 * 0.05 / runs) ** 0.5
