"""How long a user waits for whole commands, and for long sequential runs."""

import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.commands import sweep
from benchmarks.revisions import Revision, compared, side_by_side
from benchmarks.throughput import ours
from dashboards import load
from fucbcore import families
from fucbcore import functionals as fn
from fucbcore.simulation import Engine

ROUNDS, SMALL, MAIN_JOB = 3, "horizons=[100,1000] replications=2", "d=1,2,3"


def sequential_seconds() -> dict[str, float]:
    seconds, in_order = {}, Engine(kind="sequential")
    for functional in (fn.GiniWelfare(), fn.CVaR()):
        ours(functional, families.Beta(), 10**5, engine=in_order)()  # compile
        run, start = ours(functional, families.Beta(), 3 * 10**6, engine=in_order), time.time()
        run()
        seconds[f"sequential {functional.name}, d = 3, n = 3e6"] = time.time() - start
    return seconds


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
    with side_by_side(against) as revisions, tempfile.TemporaryDirectory() as folder:
        for revision in revisions:  # compile
            warming = "horizons=[1e3,1e5,1e7] replications=2"
            sweep(warming, Path(folder, revision.home.name), watch=False, **revision.environment)
        for revision in revisions * ROUNDS:
            for name, value in _round(revision):
                found[name][revision.name].append(value)
    medians = {name: list(map(statistics.median, own.values())) for name, own in found.items()}
    print(compared("seconds", revisions, medians))
