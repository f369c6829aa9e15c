"""What the pipeline itself costs, and so how many cores one driver can keep busy.

A further cell's cost is the difference in CPU time between a grid and a smaller one.
"""

import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.commands import Measured, sweep
from benchmarks.revisions import Revision, compared, side_by_side
from dashboards import load
from pipeline.config.cells import Cell, validate_cells
from pipeline.config.hydra.grid import compose_cells, parse_arguments
from pipeline.run import execute
from pipeline.run.plan import Plan, Task
from pipeline.run.ray import session
from pipeline.run.store import Store
from pipeline.run.worker import Span

TINY = "functional=mean family=bernoulli horizons=[100]"
LONG = "d=3 replications=200 horizons=[1e15] tracking=false"
# Each cell has a model of its own. The smallest grid is large enough to fill the report's figures.
_BRIEF = "horizons=[100,300,1000] replications=2 backend=ray backend.workers=1"
_GAMMAS = "gamma=range(0.505,1,0.01)"
GRIDS = {
    150: f"{_GAMMAS} alpha=0.3,0.5,0.7",
    300: f"{_GAMMAS} alpha=0.3,0.4,0.5,0.6,0.7,0.8",
    3000: f"{_GAMMAS} alpha=range(0.305,0.9,0.01)",
}
_CLUSTER_CORES = 200


def _cells(arguments: str) -> list[Cell]:
    parsed = parse_arguments(["-m", *arguments.split()])
    assert parsed is not None
    return validate_cells(compose_cells(parsed), skip_invalid=False)


def _grid_costs(revision: Revision, folder: Path) -> dict[int, Measured]:
    """Run each grid into a new folder, with its report and MLflow."""

    def run(grid: str, name: str) -> Measured:
        return sweep(f"{_BRIEF} {grid}", folder / name, watch=False, **revision.environment)

    run("d=1,2", "compile")
    measured = {}
    for count, grid in GRIDS.items():
        measured[count] = run(grid, str(count))
        assert load(folder / str(count)).exponents.height == count
        print(f"{revision.name}, {count} cells: {measured[count]}", flush=True)
    return measured


def _further_cell(measured: dict[int, Measured], count: int, what: str) -> float:
    """Return the seconds that each cell adds, from the smallest grid to that with so many."""
    fewest = min(measured)
    return (getattr(measured[count], what) - getattr(measured[fewest], what)) / (count - fewest)


def _opening_seconds(report: Path) -> float:
    """Return how long Chromium takes to show a report, with its table ready to be filtered."""
    with sync_playwright() as playwright:
        offline = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page, start = browser.new_page(), time.perf_counter()
        page.goto(report.as_uri())
        page.locator("#overview .ready tbody tr").first.wait_for()
        page.screenshot()
        return time.perf_counter() - start


def _print_serial_shares(measured: dict[int, Measured], folder: Path) -> None:
    """Print the driver's share of each grid's work at the default horizons and replications."""
    each_task = _driver_seconds_per_task(folder / "tasks")
    sweep("gamma=0.55,0.75,0.95 alpha=0.3,0.8 report=false tracking=false", folder / "default")
    each_cell = float(load(folder / "default").replications["seconds"].sum()) / 6
    print(f"A task costs the driver {1000 * each_task:.1f} ms, and a cell takes {each_cell:.1f} s.")
    for count in list(GRIDS)[1:]:
        tasks = len(Plan(_cells(GRIDS[count]), Store(folder / "none")).tasks(_CLUSTER_CORES))
        # The brief grid had one task of replications for each cell.
        serial = measured[count].driver_cpu + (tasks - count) * each_task
        share = serial / (serial + count * each_cell)
        print(
            f"{count} cells in {tasks} tasks: {serial:.0f} s are serial, start-up and report "
            f"included. That is {share:.2%}, so {1 / share:.0f} cores are worth using."
        )


def _driver_seconds_per_task(folder: Path, count: int = 2000) -> float:
    """Return the CPU time of sending a task, and of storing its result and reading it again."""
    (cell,) = _cells(f"{TINY} replications={count}")
    tasks, store = (
        [Task(cell, [Span(100, range(k, k + 1))], 1) for k in range(count)],
        Store(folder),
    )
    with session.local(2, []) as ray:
        list(execute.on_ray(ray, tasks[:8], {}))
        start = time.process_time()
        for task, rows in execute.on_ray(ray, tasks, {}):
            store.add(task.cell, rows)
        store.read_all(cell)
        return (time.process_time() - start) / count


def _unconnected_speedup(folder: Path) -> float:
    """What two unconnected serial sweeps gain over one, which shows how shared the cores are."""
    arguments = f"{LONG} replications=24 backend=serial"

    def busy(name: str) -> float:
        sweep(arguments, folder / name)
        return float(load(folder / name).replications["seconds"].sum())

    alone = busy("alone")
    with ThreadPoolExecutor() as pool:
        return 2 * alone / max(pool.map(busy, ["left", "right"]))


def _print_grids(against: str | None, folder: Path) -> None:
    # At the same time, with a core for each, so that both meet the same load.
    with side_by_side(against) as revisions, ThreadPoolExecutor() as pool:
        costs = list(pool.map(_grid_costs, revisions, [folder / "0", folder / "1"]))
    values = {
        f"{title}, up to {count} cells": [1000 * _further_cell(one, count, what) for one in costs]
        for title, what in (("the driver", "driver_cpu"), ("MLflow", "mlflow_cpu"))
        for count in list(GRIDS)[1:]
    }
    print(compared("ms for a further cell", revisions, values))
    report = load(folder / "0" / str(max(GRIDS))).folder / "report.html"
    size = report.stat().st_size / 1e6
    print(f"The largest report has {size:.1f} MB, and opens in {_opening_seconds(report):.1f} s.")
    _print_serial_shares(costs[0], folder)


def _print_speedup(folder: Path) -> None:
    sweep(f"{LONG} replications=1", folder / "compile")
    one, two = (sweep(f"{LONG} backend.workers={k}", folder / f"w{k}").seconds for k in (1, 2))
    print(f"One worker: {one:.0f} s. Two: {two:.0f} s, {one / two:.2f} times as fast.")
    print(f"Two unconnected serial sweeps: {_unconnected_speedup(folder):.2f} times.")


def _print_memory(folder: Path) -> None:
    for count in (10**4, 10**5):
        measured = sweep(f"{TINY} replications={count} tracking=false", folder / f"r{count}")
        table = load(folder / f"r{count}").replications
        # Polars holds 16 bytes for every text cell, which its own estimate leaves out.
        size = sum(8 if kind.is_numeric() else 16 for kind in table.dtypes) * table.height
        print(
            f"{count:,} replications: driver {measured.driver_memory * 1000:.0f} MB, table "
            f"{size / 1e6:.0f} MB."
        )


def main(against: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as name:
        _print_grids(against, Path(name))
        _print_speedup(Path(name))
        _print_memory(Path(name))
