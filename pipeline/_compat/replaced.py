"""Released functions whose work is now done in another way."""

import dataclasses
import shutil
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from dashboards import Sweep
from fucbcore.base.errors import CodeError
from fucbcore.plugins.user_code import blamed
from fucbcore.populations.base import Population
from fucbcore.populations.fitted import Fitted
from pipeline.config.cells import Cell
from pipeline.config.options import Backend, Options
from pipeline.config.plugins import locations
from pipeline.config.sources import INCIDENTAL as INCIDENTAL
from pipeline.config.sources import TrialSource, is_trial
from pipeline.publish import Publisher, failures_of
from pipeline.results.summaries import Summary
from pipeline.results.writing import assemble, summary_of, write_summaries
from pipeline.run.execute import Workers
from pipeline.run.inspection import Seeded, inspect, inspections_of
from pipeline.run.plan import Plan
from pipeline.run.progress import Progress
from pipeline.run.store import Store
from pipeline.support.child import Child
from pipeline.support.errors import CellsFailed, exit_code
from pipeline.tracking.process import Tracker
from pipeline.tracking.run_names import Colours, name_choices
from pipeline.trial.study import Study, account_of

Config = Mapping[str, Any]
PLACEBO_REPLICATIONS = 2


def study_of(config: Config) -> Study:
    return TrialSource(config).study


def prepare(config: Config) -> tuple[Population, dict[str, Any], Config]:
    """Return a trial's population, the facts about its outcomes, and its completed config."""
    source = TrialSource(config)
    return source.population, source.facts, source.config


def default_horizons(config: Config) -> list[int]:
    return TrialSource(config).default_horizons()


def placebo_count(config: Config) -> int:
    """Return 0, since a sweep runs no placebos."""
    return 0


def placebo_of(population: Population, number: int) -> Population:
    """Return the population with its covariates shuffled, using `number` as the seed."""
    if not isinstance(population, Fitted):
        return dataclasses.replace(population, placebo=number)  # type: ignore[call-arg]
    shuffled = np.random.default_rng(number).permutation(population.laws.x)
    return dataclasses.replace(population, laws=population.laws._replace(x=shuffled))


def accounts(configs: Sequence[Config]) -> list[str]:
    """Return each distinct account of how the trials among these configs were read."""
    return list(dict.fromkeys(account_of(study_of(one)) for one in configs if is_trial(one)))


def build_tables(
    summaries: Sequence[Summary], placebos: Mapping[str, Sequence[pl.DataFrame]], options: Options
) -> dict[str, pl.DataFrame]:
    """Return a sweep's tables, running its traces and maps here. `placebos` is ignored."""
    cells = [summary.cell for summary in summaries]
    needed = inspections_of(cells)
    inspected = {
        cell.id: {
            one.table: inspect(Seeded(cell.simulation, cell.seed), one) for one in needed[cell.id]
        }
        for cell in cells
    }
    return assemble(summaries, inspected, options)


def stage(modules: Iterable[str], folder: Path) -> None:
    """Copy our code and these modules into a folder, without their compiled leftovers."""
    for path in locations(modules):
        if path.is_dir():
            shutil.copytree(
                path, folder / path.name, ignore=shutil.ignore_patterns("__pycache__", ".*")
            )
        else:
            shutil.copy(path, folder)


def published(
    cells: Sequence[Cell],
    store: Store,
    failed: Mapping[str, str],
    options: Options,
    tracker: Tracker | None,
    record: Mapping[str, bytes] | None = None,
    vega: Child | None = None,
) -> Sweep:
    """Summarise the cells in this process, publish them, and return the sweep.

    If some cells failed, the others are published first, and then `CellsFailed` is raised.
    """
    failed, summaries = dict(failed), []
    for cell in (cell for cell in cells if cell.id not in failed):
        try:
            summaries.append(summary_of(cell, store))
        except Exception as error:
            if options.debug or not isinstance(named := blamed(error), CodeError):
                raise
            failed[cell.id] = str(named)
            store.withdraw(cell)
    sweep = Publisher(options, record, tracker, vega).finish(summaries, cells, store, Progress())
    if failed or sweep is None:
        raise CellsFailed(failures_of(cells, failed), sweep)
    return sweep


def publish(
    cells: Sequence[Cell],
    store: Store,
    failed: Mapping[str, str],
    options: Options,
    tracker: Tracker | None,
) -> int:
    """Do what `published` does, and return an exit code."""
    return exit_code(lambda: published(cells, store, failed, options, tracker))


def execute(plan: Plan, backend: Backend, store: Store) -> dict[str, str]:
    """Run what the store lacks. Return the reason for each cell that failed, by its id."""
    with Workers(backend, store) as workers:
        workers.run(plan)
    return workers.failed


def write_tables(
    cells: Sequence[Cell], store: Store, options: Options, grid: Sequence[Cell] = ()
) -> Path:
    """Write a sweep's folder from the cells' stored results, and return its path."""
    return write_summaries([summary_of(cell, store) for cell in cells], store, options, grid)


def run_name(
    row: Mapping[str, Any], swept: Sequence[str], size: str, key: str, taken: Container[str]
) -> str:
    """Return the best name for a run that is not among the `taken` ones."""
    *better, last = name_choices(row, swept, size, key)
    return next((name for name in better if name not in taken), last)


def distinct_colours(present: Sequence[str | None]) -> list[str]:
    """Return a different colour for each run, given those that the runs have at present."""
    return Colours().for_runs(present)
