"""What runs on a worker. It needs no disk, and the same task always gives the same regrets."""

import contextlib
import importlib
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.compiled.cache import working_time
from fucbcore.engines.result import AnalysisQuality, Result
from fucbcore.plugins.user_code import blamed, foreign_parts
from fucbcore.simulation import Simulation, seed_check
from pipeline.config import plugins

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
    simulation: Simulation, seed: int, spans: Sequence[Span], part: int | None = None
) -> NDArray[np.void]:
    """Run the spans' replications, or one `part` of each, and return a row for each."""
    rows, is_watched = [], any(foreign_parts(simulation))
    for n, replications in spans:
        for replication in replications:
            key, start = (n, replication, seed, part), working_time()
            with seed_check.watching_generators(is_watched) as drew:
                result, appraisal = _replicated(simulation, *key)
                seconds = working_time() - start
                if is_watched:
                    seed_check.confirm(simulation, key, result, seconds, drew())
            rows.append((n, replication, *result, seconds, *appraisal))
    return np.array(rows, dtype=ROW)


def run_task(
    simulation: Simulation,
    seed: int,
    spans: Sequence[Span],
    inspection: Any,
    part: int | None = None,
) -> Any:
    """Return the rows of some replications or of a `part` of each, or an inspection's Parquet."""
    if inspection is None:
        return run_spans(simulation, seed, spans, part)
    # Most workers never need Polars.
    from pipeline.run.inspection import Seeded, inspect
    from pipeline.support.schema import parquet_bytes

    return parquet_bytes(inspect(Seeded(simulation, seed), inspection))


def run_job(
    job: Job, spans: Sequence[Span], inspection: Any = None, part: int | None = None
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
        return run_task(pickle.loads(job.simulation), job.seed, spans, inspection, part)
    except (Exception, SystemExit) as error:
        raise blamed(error) from None  # here, since only this process has its frames
