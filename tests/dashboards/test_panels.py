"""Each mark of a drawn figure stands under its own row and column, whatever the grid lacks."""

import itertools
import re

import numpy as np
import polars as pl
import pytest

from dashboards.combining import combine
from dashboards.figures import figures_of
from dashboards.figures.layout import lay_out
from dashboards.figures.lines import NOT_RUN, NOTHING_TO_DRAW
from dashboards.report import as_svg
from dashboards.text.display import significant
from tests.commands import QUICK, tables
from tests.dashboards.drawn import panels_of
from tests.dashboards.test_report import hostile_trial

pytestmark = pytest.mark.usefixtures("folder")
# For each figure with panels, the columns that it draws upwards.
DRAWN = {
    "regret": "regret_mean", "wrong_assignments": "suboptimal_mean", "bins": "regret_mean",
    "design": "interval_width", "power": "power", "gains": "gain_over_uniform",
    "local_slopes": None,
}  # fmt: skip
SCALED = r"^(regret|suboptimal|interval_width|power|gain_over_uniform|predicted_\w+|uniform_\w+)"
SCALED += "(_mean|_se|_low|_high)?$"
AXES = {"d": [3, 2, 7, 5, 11], "seed": [4, 9, 1], "arms": [6, 2]}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("originals"))
        return {
            "model": tables(f"{QUICK} d=3 partition.per_axis=null,2"),
            "design": tables("functional=mean explore=0.3,1 horizons=[150] replications=2"),
            "trial": hostile_trial(),
        }


def on_a_grid(sweep, places, factors):
    """The sweep once for each place, with its numbers scaled so that they tell which it is."""
    copies = {
        name: pl.concat(
            table.with_columns(
                pl.selectors.ends_with("cell") + f"-{number}",
                pl.selectors.matches(SCALED) * factor,
                **{key: pl.lit(value, pl.Int64) for key, value in place.items()},
            )
            for number, (place, factor) in enumerate(zip(places, factors, strict=True))
        )
        for name, table in sweep.tables.items()
        if name in ("curves", "exponents", "gains")
    }
    return sweep._replace(tables=copies)


def random_places(rng, sizes):
    axes = [values[:size] for values, size in zip(AXES.values(), sizes, strict=True)]
    places = [dict(zip(AXES, one, strict=True)) for one in itertools.product(*axes)]
    kept = rng.permutation(len(places))[: max(int(rng.uniform(0.5, 0.8) * len(places)), 3)]
    return [places[k] for k in kept]


def numbers_in(text):
    return {key: int(value) for key, value in re.findall(r"\b(d|seed|arms) ?= ?(\d+)", text)}


def check_marks(sweep, figure):
    """Return how many marks were found."""
    column, count = DRAWN[figure.name], 0
    table = sweep.tables["gains" if figure.name == "gains" else "curves"]
    varying = {key for key in AXES if table[key].n_unique() > 1}
    for panel in panels_of(as_svg(figure)):
        heading = numbers_in(panel.heading)
        for marker in panel.markers:
            assert heading == numbers_in(marker.description) and set(heading) == varying
            if column:
                shown = re.findall(r": (\S+)", marker.description.partition("simulated")[2])
                assert set(map(significant, table.filter(**heading)[column])) & set(shown)
        count += len(panel.markers)
    return count


@pytest.mark.parametrize("kind", ["model", "design", "trial"])
@pytest.mark.parametrize(
    ("seed", "sizes"),
    list(enumerate([(2, 2, 1), (3, 2, 1), (3, 3, 1), (2, 2, 2), (4, 3, 2), (5, 1, 1)])),
)
def test_marks_are_under_their_own_headings(originals, kind, seed, sizes):
    rng = np.random.default_rng(seed)
    places = random_places(rng, sizes)
    # Panels share their axes if their numbers are alike, and otherwise each has its own.
    factors = 10 ** rng.uniform(-0.1 if seed % 2 else -4, 0, len(places))
    factors[rng.integers(len(places))] *= seed % 3 > 0  # a cell with no regret
    sweep = on_a_grid(originals[kind], places, factors)
    figures = [figure for figure in figures_of(sweep) if figure.name in DRAWN]
    for figure in figures:
        measured = sum(row["kind"] == "measured" for row in figure.rows)
        assert check_marks(sweep, figure) == measured > 0
    expected = {"model": "bins local_slopes", "design": "design power", "trial": "gains"}[kind]
    assert {"regret", *expected.split()} <= {figure.name for figure in figures}


def test_an_empty_place_says_why_it_is_empty(originals):
    places = [{"d": 3, "seed": 1}, {"d": 3, "seed": 2}, {"d": 4, "seed": 1}, {"d": 4, "seed": 3}]
    sweep = on_a_grid(originals["model"], [*places, {"d": 4, "seed": 2}], [1, 1, 1, 1, 0])
    (figure,) = (one for one in figures_of(sweep) if one.name == "regret")
    empty = {
        panel.heading: [text.text for text in panel.texts if text.text.startswith("not")]
        for panel in panels_of(as_svg(figure))
        if not panel.markers
    }
    assert empty == {"d = 3 seed = 3": [NOT_RUN], "d = 4 seed = 2": [NOTHING_TO_DRAW]}
    assert "A mean of zero cannot be drawn" in figure.caption


def test_a_skipped_cell_and_two_unequal_sweeps():
    keys = "horizons=[300,1000] replications=2 skip_invalid=true"
    skipped = tables(f"functional=mean,quantile family=beta,bernoulli {keys}")
    both = combine([skipped, tables(f"functional=cvar family=beta {keys}")])
    for sweep in (skipped, both):
        (figure,) = (one for one in figures_of(sweep) if one.name == "regret")
        found = {
            frozenset(panel.heading.split()): {
                re.search(r"regret: (\S+)", one.description)[1] for one in panel.markers
            }
            for panel in panels_of(as_svg(figure))
            if panel.markers
        }
        cells = sweep.curves.partition_by("functional", "family", as_dict=True)
        assert found == {
            frozenset(names): set(map(significant, rows["regret_mean"]))
            for names, rows in cells.items()
        }


def test_the_design_figure_names_each_marker_though_regret_falls_with_explore(originals):
    sweep = originals["design"]
    curves = sweep.curves.with_columns(regret_mean=10 / pl.col("explore"))
    for figure in figures_of(sweep._replace(tables=sweep.tables | {"curves": curves}))[:2]:
        (panel,) = panels_of(as_svg(figure))
        assert "rises" not in figure.caption and len(panel.markers) == 2
        for marker in panel.markers:
            nearest = min(panel.texts, key=lambda t: abs(t.x - 5 - marker.x) + abs(t.y - marker.y))
            assert f"explore: {nearest.text.split()[-1]} " in marker.description


def test_two_keys_that_end_alike_are_told_apart():
    cells = tables(f"{QUICK} horizons=[300] gamma=0.5,1 partition.gamma=0.5,1").exponents
    assert lay_out(cells).short["partition.gamma=0.5"] == "partition.gamma = 0.5"
