"""The figures that a sweep's tables call for."""

from dashboards.figures import across, curves, gains, maps
from dashboards.figures.layout import lay_out
from dashboards.figures.style import Figure
from dashboards.findings import headline_cells
from pipeline.results.reading import Sweep

NAMES = (
    "gains",
    "league",
    "bins",
    "regret",
    "local_slopes",
    "exponents",
    "wrong_assignments",
    "map_?",
)


def figures_of(sweep: Sweep) -> list[Figure]:
    tables, exponents = sweep.tables, headline_cells(sweep.exponents)
    layout = lay_out(exponents)
    figures = [
        gains.gains(tables["gains"], layout) if "gains" in tables else None,
        across.policy_league(tables["comparisons"]) if "comparisons" in tables else None,
        across.regret_by_bins(sweep.curves, exponents),
        curves.regret(sweep.curves, exponents, layout),
        curves.local_slopes(sweep.curves, exponents, layout),
        across.measured_against_theory(exponents),
        curves.wrong_assignments(sweep.curves, exponents, layout),
        *(maps.treatment_maps(tables["maps"]) if "maps" in tables else ()),
    ]
    return [figure for figure in figures if figure]
