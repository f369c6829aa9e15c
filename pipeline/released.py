"""Released functions whose work is now done in another way. `moved.py` hands them out."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fucbcore.fitted import Fitted
from fucbcore.population import Population
from pipeline.config.cells import PLACEBO_REPLICATIONS as PLACEBO_REPLICATIONS
from pipeline.config.options import Options
from pipeline.config.sources import INCIDENTAL as INCIDENTAL
from pipeline.config.sources import TrialSource, is_trial
from pipeline.results.summaries import Summary
from pipeline.results.writing import assemble
from pipeline.run.inspection import Seeded, inspect, inspections_of
from pipeline.trial.study import Study, account_of

Config = Mapping[str, Any]


def study_of(config: Config) -> Study:
    return TrialSource(config).study


def prepare(config: Config) -> tuple[Population, dict[str, Any], Config]:
    source = TrialSource(config)
    return source.population, source.facts, source.config


def default_horizons(config: Config) -> list[int]:
    return TrialSource(config).default_horizons()


def placebo_count(config: Config) -> int:
    """A sweep runs none."""
    return 0


def placebo_of(population: Population, number: int) -> Population:
    """The population with its covariates shuffled."""
    if not isinstance(population, Fitted):
        return dataclasses.replace(population, placebo=number)  # type: ignore[call-arg]
    shuffled = np.random.default_rng(number).permutation(population.laws.x)
    return dataclasses.replace(population, laws=population.laws._replace(x=shuffled))


def accounts(configs: Sequence[Config]) -> list[str]:
    return list(dict.fromkeys(account_of(study_of(one)) for one in configs if is_trial(one)))


def build_tables(
    summaries: Sequence[Summary], placebos: Mapping[str, Sequence[pl.DataFrame]], options: Options
) -> dict[str, pl.DataFrame]:
    cells = [summary.cell for summary in summaries]
    needed = inspections_of(cells)
    inspected = {
        cell.id: {
            one.table: inspect(Seeded(cell.simulation, cell.seed), one) for one in needed[cell.id]
        }
        for cell in cells
    }
    return assemble(summaries, inspected, options)
