"""From one cell's replications to its regret curve and its exponents."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidInput
from fucbcore.base.thread_pools import one_thread
from fucbcore.engines.assumptions import Assumption
from fucbcore.plugins.user_code import blamed
from fucbcore.populations.known import KnownLaws
from fucbcore.simulation import Simulation
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.forecast import Forecast, forecast
from pipeline.results.curve_rows import Row, curve_rows
from pipeline.results.exponent_row import exponents_of
from pipeline.results.facts import CellFacts, Summarised

if TYPE_CHECKING:  # a worker has no use for all that makes a cell
    from pipeline.config.cells import Cell


class Summary(NamedTuple):
    """One cell's replications, its rows of `curves`, and its row of `exponents`."""

    cell: Cell
    replications: pl.DataFrame
    curve: list[Row]
    exponents: Row


def bounds_of(cell: Summarised) -> Bounds | None:
    """Return the paper's bounds for a cell, or None if its true laws are not known."""
    simulation = cell.simulation
    if not simulation.assumptions.hold(Assumption.KNOWN_LAWS):
        return None
    assert isinstance(simulation.population, KnownLaws)
    return Bounds(simulation, simulation.population, cell.horizons)


def _without_theory(
    cell: Summarised, replications: pl.DataFrame, reason: str
) -> tuple[list[Row], Row]:
    """Return the curve and exponents of a cell whose laws cannot be examined, for this reason."""
    curve = curve_rows(cell, replications, None, {})
    note = f"No prediction, limit, bound or rate: {reason}"
    return curve, exponents_of(cell, replications, curve, None, without_bounds=note)


def _curve_and_exponents(cell: Summarised, replications: pl.DataFrame) -> tuple[list[Row], Row]:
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
    return curve, exponents


def summarise(cell: Cell, replications: pl.DataFrame) -> Summary:
    """Work out a cell's curve and exponents from its replications."""
    with one_thread():
        return Summary(cell, replications, *_curve_and_exponents(cell, replications))


class SummaryOrder(NamedTuple):
    """A task's order to summarise a cell: the cell's facts, and the columns of its replications."""

    facts: Mapping[str, Any]
    columns: Mapping[str, Array]

    @classmethod
    def of(cls, cell: Cell, replications: pl.DataFrame) -> SummaryOrder:
        facts = {
            "horizons": cell.horizons,
            "precision": cell.precision,
            "parameters": {"alpha": cell.parameters["alpha"]},
            "config": {"debug": cell.config.get("debug")},
            "code": cell.code,
            "user_classes": cell.user_classes,
        }
        return cls(facts, {column.name: column.to_numpy() for column in replications})

    def carry_out(self, simulation: Simulation) -> str:
        """Return the cell's curve and exponents as JSON, whatever the number of cores."""
        cell, replications = CellFacts(simulation, **self.facts), pl.DataFrame(self.columns)
        with one_thread():
            summary = _curve_and_exponents(cell, replications)
        return json.dumps(summary, default=lambda value: value.item())
