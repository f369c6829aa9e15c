"""The figures that a sweep's tables call for."""

from altair.utils.schemapi import debug_mode

from dashboards.figures import across, curves, design, gains, maps
from dashboards.figures.layout import cells_that_fit, lay_out
from dashboards.figures.style import Figure
from dashboards.text.findings import headline_cells, non_trial_cells, non_trial_comparisons
from pipeline.results.reading import SweepTables

NAMES = (
    "design",
    "power",
    "gains",
    "league",
    "bins",
    "regret",
    "local_slopes",
    "exponents",
    "wrong_assignments",
    "map_?",
)
_IN_THE_POPULATION = (
    "Regret in the simulated population, which takes the trial's estimates for true. Its bands are "
    "two standard errors of the simulation alone."
)


def _trial_figures(sweep: SweepTables) -> list[Figure]:
    """Return the figure of a trial's gains, and that of its regret if all cells are trials."""
    cells = sweep.exponents.join(
        sweep.tables["gains"], on="cell", how="semi", maintain_order="left"
    )
    figures = [gains.gains(sweep.tables["gains"], lay_out(cells))]
    if non_trial_cells(sweep).is_empty() and (sweep.curves["regret_mean"] > 0).any():
        figures.append(curves.regret(sweep.curves, cells, lay_out(cells), _IN_THE_POPULATION))
    return figures


def _model_figures(sweep: SweepTables) -> list[Figure | None]:
    """Return the figures of the cells that are not trials, with None where one does not apply."""
    exponents, comparisons = headline_cells(non_trial_cells(sweep)), non_trial_comparisons(sweep)
    if exponents.is_empty():
        return []
    layout = lay_out(exponents, most_cells=cells_that_fit(sweep.curves))
    return [
        None if comparisons is None else across.policy_league(comparisons),
        across.regret_by_bins(sweep.curves, exponents),
        curves.regret(sweep.curves, exponents, layout),
        curves.local_slopes(sweep.curves, exponents, layout),
        across.measured_against_theory(exponents),
        curves.wrong_assignments(sweep.curves, exponents, layout),
        *(maps.treatment_maps(sweep.tables["maps"]) if "maps" in sweep.tables else ()),
    ]


def figures_of(sweep: SweepTables) -> list[Figure]:
    """Return every figure that the sweep's tables call for, in the report's order."""
    with debug_mode(False):  # checking each part against Vega-Lite's schema would take seconds
        of_trials = _trial_figures(sweep) if "gains" in sweep.tables else []
        return [*design.figures(sweep), *of_trials, *filter(None, _model_figures(sweep))]
