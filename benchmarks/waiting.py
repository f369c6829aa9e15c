"""How long a user waits for whole commands, and for long sequential runs."""

import contextlib
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.commands import sweep
from benchmarks.revisions import Revision, compared, side_by_side
from benchmarks.throughput import sequential_seconds
from dashboards import load

ROUNDS, SMALL, MAIN_JOB = 2, "horizons=[100,1000] replications=2", "d=1,2,3"


def _round(revision: Revision) -> Iterator[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in (
            ("a small sweep", SMALL),
            ("the same again", SMALL),
            ("its dry_run", f"{SMALL} dry_run=true"),
            ("the main job", MAIN_JOB),
        ):
            output = Path(folder, str(arguments == MAIN_JOB))
            yield name, sweep(arguments, output, watch=False, **revision.environment).seconds
        top = load(output).curves.group_by("d").tail(3)
    error = top.select((pl.col("regret_se") / pl.col("regret_mean")).pow(2).mean().sqrt()).item()
    yield "its standard error at the top three horizons, %", 100 * error
    yield from revision.call(sequential_seconds).items()


def main(against: str | None = None) -> None:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    # Ray's workers import from the working folder first, so that must not be this tree.
    with (
        side_by_side(against) as revisions,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        for revision in revisions:  # compile
            warming = "horizons=[1e3,1e5,1e7] replications=2"
            sweep(warming, Path(folder, revision.home.name), watch=False, **revision.environment)
        for revision in revisions * ROUNDS:
            for name, value in _round(revision):
                found[name][revision.name].append(value)
    means = {name: list(map(statistics.mean, own.values())) for name, own in found.items()}
    print(compared("seconds", revisions, means))
