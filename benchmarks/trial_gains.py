"""How often the interval for a gain of adaptive assignment covers that policy's true gain."""

import dataclasses
import functools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import rankdata

from benchmarks.known_trials import run_trial
from benchmarks.trials import DESIGNS, everybody, in_parallel, new_pool
from fucbcore.base.arrays import Array
from fucbcore.covariates import Mixed, Space
from fucbcore.populations.base import Population, Subjects
from pipeline.config.cells import Cell, make_cell
from pipeline.config.hydra.grid import compose_cells, parse_arguments
from pipeline.results.summaries import summarise
from pipeline.results.trials import trial_rows
from pipeline.run.worker import Span, run_spans

NAMES = (
    "no effect", "slight shift", "clear shift", "one arm best, unevenly", "crossing", "eight sites"
)  # fmt: skip
DATA_SETS = 100
_RIVALS = ("uniform", "best_arm")


class Truth(Population):
    """A design's own people. Their noise is the same under all arms, so gaps can be read off."""

    x: Array
    outcomes: Array

    @property
    def space(self) -> Space:
        return Space(2, Mixed(levels=[8]))

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        drawn = rng.integers(len(self.x), size=size)
        return Subjects(self.x[drawn], self.outcomes[drawn], drawn)

    def gaps(self, subjects: Subjects) -> Array:
        return subjects.outcomes.max(axis=1, keepdims=True) - subjects.outcomes


@functools.cache
def _configs(name: str) -> list[Any]:
    size, outcomes = DESIGNS[name].size, everybody(name).outcomes
    keys = (
        "-m scenario=trial scenario.arm=arm scenario.outcome=y functional=mean "
        "scenario.covariates=[age,income,site] "
        f"scenario.support=[{outcomes.min() - 2},{outcomes.max() + 2}] "
        f"policy=fucb,thompson partition=adaptive horizons=[{size},{10 * size}]"
    )
    arguments = parse_arguments(keys.split())
    assert arguments is not None
    return [config for config, _ in compose_cells(arguments)]


def _cells(name: str, seed: int, folder: str) -> list[Cell]:
    design, rng, path = DESIGNS[name], np.random.default_rng([2, seed]), Path(folder, "t.parquet")
    run_trial(design.draw(design.size, rng), rng).write_parquet(path)
    return [
        make_cell(c | {"scenario": c["scenario"] | {"path": str(path)}}) for c in _configs(name)
    ]


def reported(name: str, seed: int) -> list[list[list[float]]]:
    """By policy and horizon, then rival: the gain and its interval's ends."""
    with tempfile.TemporaryDirectory() as folder:
        summaries = []
        for cell in _cells(name, seed, folder):
            spans = [Span(n, range(cell.replications)) for n in cell.horizons]
            summaries.append(
                summarise(cell, pl.DataFrame(run_spans(cell.simulation, cell.seed, spans)))
            )
        return [
            [[row[f"gain_over_{rival}{end}"] for end in ("", "_low", "_high")] for rival in _RIVALS]
            for _, row in trial_rows(summaries)["gains"]
        ]


def true_gains(name: str) -> dict[str, Array]:
    people, gains = everybody(name), {}
    age, income, site = people.covariates.values()
    x = np.column_stack([*((rankdata(v) - 0.5) / len(v) for v in (age, income)), (site + 0.5) / 8])
    losses = (people.outcomes.max(axis=1, keepdims=True) - people.outcomes).mean(axis=0)
    with tempfile.TemporaryDirectory() as folder:
        for cell in _cells(name, 0, folder):
            truth = Truth(functional=cell.simulation.rule.target, x=x, outcomes=people.outcomes)
            simulation = dataclasses.replace(cell.simulation, population=truth)
            for n in cell.horizons:
                regret = np.mean([simulation.replicate(n, k, 0).regret for k in range(200)]) / n
                label = f"{cell.parameters['policy']}, n = {n}"
                gains[label] = np.array([losses.mean(), losses.min()]) - regret
    return gains


def main() -> None:
    print(f"Over {DATA_SETS} data sets, for each of {_RIVALS}: true gain, mean reported, coverage")
    with new_pool() as pool:
        for name in NAMES:
            found = np.array(in_parallel(functools.partial(reported, name), DATA_SETS, pool))
            for (label, truth), rows in zip(
                true_gains(name).items(), found.swapaxes(0, 1), strict=True
            ):
                value, low, high = rows.transpose(2, 0, 1)
                covered = ((low <= truth) & (truth <= high)).mean(axis=0)
                columns = zip(truth, value.mean(axis=0), covered, strict=True)
                figures = "   ".join("{:7.3f} {:7.3f} {:5.2f}".format(*one) for one in columns)
                print(f"{name:24}{label:22}{figures}", flush=True)
