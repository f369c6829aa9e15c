"""What runs on a worker. It needs no disk, and the same task always gives the same regrets."""

import contextlib
import copy
import functools
import importlib
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fucbcore.compiled.cache import working_time
from fucbcore.engines.result import AnalysisQuality, Result
from fucbcore.plugins.user_code import blamed, foreign_parts
from fucbcore.populations.base import Population
from fucbcore.simulation import Simulation, seed_check
from pipeline.config import plugins
from pipeline.support.stopwatch import Stopwatch

_POPULATIONS_KEPT = 64
ROW = np.dtype(
    [
        ("n", "i8"),
        ("replication", "i8"),
        ("regret", "f8"),
        ("suboptimal", "f8"),
        ("bins", "i8"),
        ("bins_simulated", "i8"),
        ("steps", "i8"),
        ("seconds", "f8"),
        *((name, "f8") for name in AnalysisQuality._fields),
    ]
)


class Span(NamedTuple):
    """A range of replications at one horizon."""

    n: int
    replications: range


class Job(NamedTuple):
    """A cell as a worker sees it: its pickled simulation, and the code that must run it."""

    simulation: bytes
    seed: int
    modules: tuple[str, ...]
    code: str
    imported: tuple[str, ...] = ()  # modules that came whole, and may do something on import
    population: str | None = None  # a name that all cells with this same population share


class Order(Protocol):
    """A task's order to work out a cell's summary from replications that come with it."""

    def carry_out(self, simulation: Simulation) -> Any: ...


def _replicated(
    simulation: Simulation, n: int, replication: int, seed: int, part: int | None
) -> tuple[Result, AnalysisQuality]:
    """Run one replication, and return its result with the quality of its analysis.

    Only a simulation with `explore` is analysed.
    """
    if not simulation.explore:
        return simulation.replicate(n, replication, seed, part), AnalysisQuality()
    from fucbcore.simulation.analysis_quality import (
        quality_of,  # most workers never need the estimators
        recorded,  # most workers never need the estimators
    )

    result, assigned = recorded(simulation, n, replication, seed)
    return result, quality_of(simulation.population, assigned)


def run_spans(
    simulation: Simulation,
    seed: int,
    spans: Sequence[Span],
    part: int | None = None,
    stopwatch: Stopwatch | None = None,
) -> NDArray[np.void]:
    """Run the spans' replications, or one `part` of each, and return a row for each."""
    rows, is_watched = [], any(foreign_parts(simulation))
    stopwatch = stopwatch or Stopwatch()
    for n, replications in spans:
        for replication in replications:
            stopwatch.begin_replication(n)
            key, start = (n, replication, seed, part), working_time()
            with seed_check.watching_generators(is_watched) as drew:
                result, appraisal = _replicated(simulation, *key)
                seconds = working_time() - start
                if is_watched:
                    stopwatch.begin_replication(n)  # which the check may repeat
                    seed_check.confirm(simulation, key, result, seconds, drew())
            rows.append((n, replication, *result, seconds, *appraisal))
    return np.array(rows, dtype=ROW)


def run_task(
    simulation: Simulation,
    seed: int,
    spans: Sequence[Span],
    inspection: Any,
    part: int | None = None,
    summary: Order | None = None,
    stopwatch: Stopwatch | None = None,
) -> Any:
    """Return the rows of some replications or parts, an inspection's Parquet, or a summary."""
    if summary is not None:
        return summary.carry_out(simulation)
    if inspection is None:
        return run_spans(simulation, seed, spans, part, stopwatch)
    # A worker that only simulates never needs Polars.
    from pipeline.run.inspection import Seeded, inspect
    from pipeline.support.schema import parquet_bytes

    return parquet_bytes(inspect(Seeded(simulation, seed), inspection))


@functools.lru_cache(maxsize=_POPULATIONS_KEPT)
def _populations_named(name: str) -> list[Population]:
    """Return a list that lasts, to hold the first copy of a population that this worker got."""
    return []


def _on_known_population(simulation: Simulation, name: str) -> Simulation:
    """Return the simulation on the copy of its population that this worker already knows.

    The theory's surveys of a population are cached by its identity, and rival policies share them.
    """
    if not (known := _populations_named(name)):
        known.append(simulation.population)
        return simulation
    twin = copy.copy(simulation)
    vars(twin).clear()  # of what was worked out from the other copy
    vars(twin).update(simulation.given_arguments(), population=known[0])
    return twin


def run_job(
    job: Job,
    spans: Sequence[Span],
    inspection: Any = None,
    part: int | None = None,
    summary: Order | None = None,
    stopwatch: Stopwatch | None = None,
) -> Any:
    """Check that this worker has the driver's code, and then run one task of a job."""
    if plugins.code_hash(job.modules) != job.code:
        raise RuntimeError(
            "this worker has other simulation code, or another NumPy release, than the driver. "
            "Was a file edited during the sweep?"
        )
    for name in job.imported:
        with contextlib.suppress(Exception):  # its file may be gone, or half edited
            importlib.import_module(name)
    try:
        simulation = pickle.loads(job.simulation)
        if summary is not None and job.population:
            simulation = _on_known_population(simulation, job.population)
        return run_task(simulation, job.seed, spans, inspection, part, summary, stopwatch)
    except (Exception, SystemExit) as error:
        raise blamed(error) from None  # here, since only this process has its frames


@functools.lru_cache(maxsize=1)
def _noticeboard(name: str) -> Any:
    import ray

    return ray.get_actor(name)


def run_pickled(job: bytes, work: bytes, board: str, number: int) -> Any:
    """Run a task as Ray brings it, and post its steps on the noticeboard if one is named."""
    stopwatch = Stopwatch()
    if board:
        stopwatch = Stopwatch(lambda notice: _noticeboard(board).post.remote(number, tuple(notice)))
    unpacked, arguments = pickle.loads(job), pickle.loads(work)
    with stopwatch.running():
        return run_job(unpacked, *arguments, stopwatch=stopwatch)  # type: ignore[misc]
