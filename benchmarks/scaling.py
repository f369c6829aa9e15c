"""What the pipeline itself costs, and how it scales."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.commands import sweep
from dashboards import load
from pipeline.config.cells import validate_cells
from pipeline.config.hydra.grid import compose_cells, parse_arguments
from pipeline.run import execute
from pipeline.run.plan import Task
from pipeline.run.ray import session
from pipeline.run.store import Store
from pipeline.run.worker import Span

TINY = "functional=mean family=bernoulli horizons=[100]"
FILES = (
    "functional=mean,cvar,fgt,gini_welfare,sen family=beta,income "
    "policy=fucb,uniform,famoss,thompson,band_ucb scenario=crossing,smooth"
)
LONG = "d=3 replications=200 horizons=[1e15] tracking=false"


def _driver_seconds_per_task(folder: Path, count: int = 2000) -> float:
    arguments = parse_arguments(TINY.split())
    assert arguments is not None
    (cell,) = validate_cells(compose_cells(arguments), skip_invalid=False)
    tasks, store = (
        [Task(cell, [Span(100, range(k, k + 1))], 1) for k in range(count)],
        Store(folder),
    )
    with session.local(2, []) as ray:
        list(execute.on_ray(ray, tasks[:8], {}))
        start = time.perf_counter()
        for task, rows in execute.on_ray(ray, tasks, {}):
            store.add(task.cell, rows)
        return (time.perf_counter() - start) / count


def _unconnected_speedup(folder: Path) -> float:
    """What two unconnected serial sweeps gain over one, which shows how shared the cores are."""
    arguments = f"{LONG} replications=24 backend=serial"

    def busy(name: str) -> float:
        sweep(arguments, folder / name)
        return float(load(folder / name).replications["seconds"].sum())

    alone = busy("alone")
    with ThreadPoolExecutor() as pool:
        return 2 * alone / max(pool.map(busy, ["left", "right"]))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sweep(f"{LONG} replications=1", folder / "compile")
        one, two = (sweep(f"{LONG} backend.workers={k}", folder / f"w{k}").seconds for k in (1, 2))
        print(
            f"One worker: {one:.0f} s. Two: {two:.0f} s, {one / two:.2f} times as fast, start-up "
            "included."
        )
        print(f"Two unconnected serial sweeps: {_unconnected_speedup(folder):.2f} times.")

        seconds = sweep(
            f"{TINY} replications=2 seed=range(5) d=1,2 {FILES}", folder / "cells"
        ).seconds
        print(f"1,000 tiny cells, with report and MLflow: {seconds / 1000:.3f} s a cell.")

        for count in (10**4, 10**5):
            measured = sweep(f"{TINY} replications={count} tracking=false", folder / f"r{count}")
            table = load(folder / f"r{count}").replications
            # Polars holds 16 bytes for every text cell, which its own estimate leaves out.
            size = sum(8 if kind.is_numeric() else 16 for kind in table.dtypes) * table.height
            print(
                f"{count:,} replications: driver {measured.driver_memory * 1000:.0f} MB, table "
                f"{size / 1e6:.0f} MB."
            )

        print(
            f"The driver takes {_driver_seconds_per_task(folder) * 1000:.1f} ms a task, storing "
            "included."
        )
