"""From one cell's replications to its regret curve and its exponents."""

from typing import NamedTuple

import polars as pl

from fucbcore.base.errors import InvalidInput
from fucbcore.engines.assumptions import Assumption
from fucbcore.plugins.user_code import blamed
from fucbcore.populations.known import KnownLaws
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.forecast import Forecast, forecast
from pipeline.config.cells import Cell
from pipeline.results.curve_rows import Row, curve_rows
from pipeline.results.exponent_row import exponents_of


class Summary(NamedTuple):
    """One cell's replications, its rows of `curves`, and its row of `exponents`."""

    cell: Cell
    replications: pl.DataFrame
    curve: list[Row]
    exponents: Row


def bounds_of(cell: Cell) -> Bounds | None:
    """Return the paper's bounds for a cell, or None if its true laws are not known."""
    simulation = cell.simulation
    if not simulation.assumptions.hold(Assumption.KNOWN_LAWS):
        return None
    assert isinstance(simulation.population, KnownLaws)
    return Bounds(simulation, simulation.population, cell.horizons)


def _without_theory(cell: Cell, replications: pl.DataFrame, reason: str) -> Summary:
    """Return the summary of a cell whose laws could not be examined, for this reason."""
    curve = curve_rows(cell, replications, None, {})
    note = f"No prediction, limit, bound or rate: {reason}"
    return Summary(
        cell,
        replications,
        curve,
        exponents_of(cell, replications, curve, None, without_bounds=note),
    )


def summarise(cell: Cell, replications: pl.DataFrame) -> Summary:
    """Work out a cell's curve and exponents from its replications."""
    population = cell.simulation.population
    try:
        if isinstance(population, KnownLaws) and population.is_slow_to_examine:
            return _without_theory(cell, replications, "the laws' cdfs are too slow to examine.")
        bounds = bounds_of(cell)
        predictions, (limits, notes) = (
            forecast(cell.simulation, cell.horizons) if bounds else Forecast()
        )
        curve = curve_rows(cell, replications, bounds, predictions)
        exponents = exponents_of(cell, replications, curve, bounds, limits, on_limits=notes)
    except Exception as raised:
        # The theory seeks out corners of a user's model that no simulated subject has met.
        error = blamed(raised)
        if not (cell.user_classes and isinstance(error, InvalidInput)) or cell.config["debug"]:
            raise
        return _without_theory(
            cell, replications, f"the model failed where it was examined: {error}"
        )
    return Summary(cell, replications, curve, exponents)
