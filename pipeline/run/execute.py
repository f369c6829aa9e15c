"""Running a plan's tasks, and storing each result as it arrives."""

import contextlib
import pickle
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from fucbcore.checks import CodeError
from fucbcore.compiled.guards import is_uncompiled
from fucbcore.user_code import blamed
from pipeline.config.cells import Cell
from pipeline.config.options import Backend
from pipeline.errors import with_kind
from pipeline.run import machine, ray_session, shipping, worker
from pipeline.run.plan import Plan, Task
from pipeline.run.store import Store

Finished = Iterator[tuple[Task, Any]]  # with its result, or the exception that it raised

_IN_FLIGHT_PER_CORE = 2
_RAY_START = 5.0  # seconds
_RETRIES = 8  # after a worker or node dies; an exception is not retried


def local_workers(backend: Backend, plan: Plan) -> int | None:
    """How many tasks run at once, or None on a cluster, whose size may change."""
    if backend.kind != "ray":
        return 1 if backend.kind == "serial" else None
    if ray := ray_session.running(backend.address):
        return backend.workers or _cores(ray)
    fit = int(machine.usable_memory() / (plan.memory + 3e8))
    return backend.workers or max(1, min(machine.usable_cores(), fit))


def _serially(tasks: list[Task], failed: Mapping[str, str]) -> Finished:
    for task in tasks:
        if task.cell.id not in failed:
            try:
                cell = task.cell
                outcome = worker.run_task(cell.simulation, cell.seed, task.spans, task.inspection)
            except (Exception, SystemExit) as error:  # one cell's failure must not stop the others
                if is_uncompiled():
                    raise  # for the debugger
                outcome = blamed(error).with_traceback(None)  # whose frames hold the run's memory
            yield task, outcome


def _cores(ray: Any) -> int:
    return max(1, int(ray.cluster_resources().get("CPU", 0)))


def _remote_function() -> Callable[[bytes, bytes], Any]:
    """It travels whole, to find our package even where the user's folder has a namesake."""
    home = str(Path(__file__).resolve().parents[2])

    def run_job(job: bytes, work: bytes) -> Any:
        sys.path.insert(0, home)
        try:
            from pipeline.run import worker
        finally:
            sys.path.remove(home)
        return worker.run_job(pickle.loads(job), *pickle.loads(work))

    return run_job


def on_ray(
    ray: Any,
    tasks: list[Task],
    failed: Mapping[str, str],
    most_at_once: int | None = None,
    **options: Any,
) -> Finished:
    run = ray.remote(num_cpus=1, max_retries=_RETRIES, **options)(_remote_function())
    waiting, left = tasks[::-1], Counter(task.cell.id for task in tasks)
    jobs: dict[str, Any] = {}
    running: dict[Any, Task] = {}
    cores, since_count = _cores(ray), 0
    while waiting or running:
        while waiting and len(running) < (most_at_once or _IN_FLIGHT_PER_CORE * cores):
            task = waiting.pop()
            cell = task.cell
            if cell.id in failed:
                continue
            try:
                if cell.id not in jobs:
                    jobs[cell.id] = ray.put(pickle.dumps(shipping.job_of(cell)))
            except CodeError as error:
                yield task, error
                continue
            running[run.remote(jobs[cell.id], pickle.dumps((task.spans, task.inspection)))] = task
            left[cell.id] -= 1
            if not left[cell.id]:
                del jobs[cell.id]
        ready, _ = ray.wait(list(running), timeout=2)
        for reference in ready:
            try:
                outcome = ray.get(reference)
            except ray.exceptions.RayError as error:
                outcome = getattr(error, "cause", None) or error
            yield running.pop(reference), outcome
        since_count += 1
        if not ready or since_count >= cores:  # nodes come and go
            cores, since_count = _cores(ray), 0


def _reason(cell: Cell, error: BaseException) -> str:
    if isinstance(error, CodeError):
        return str(error)
    return with_kind(error) + f" (in a run of {cell.user_classes})" * bool(cell.user_classes)


def _record(finished: Finished, tasks: list[Task], store: Store, failed: dict[str, str]) -> None:
    wrong: set[str] = set()  # cells whose code is at fault
    with tqdm(
        total=sum(task.seconds for task in tasks) * (1 + 1e-9),
        bar_format="{percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left",
        mininterval=0.2 if sys.stderr.isatty() else 10,
        smoothing=0.05,
    ) as progress:
        for task, outcome in finished:
            if isinstance(outcome, BaseException):
                failed.setdefault(task.cell.id, _reason(task.cell, outcome))
                if isinstance(outcome, CodeError):
                    wrong.add(task.cell.id)
                    store.withdraw(task.cell)
            elif task.cell.id in wrong:
                pass
            elif task.inspection:
                store.add_inspection(task.cell, task.inspection, outcome)
            else:
                store.add(task.cell, outcome)
            progress.update(task.seconds)


def execute(plan: Plan, backend: Backend, store: Store) -> dict[str, str]:
    """Run what the store lacks. Return the reason for each cell that failed, by its id."""
    failed: dict[str, str] = {}
    if not plan.pending and not plan.inspections:
        return failed
    is_quick = not plan.pending and sum(task.seconds for task in plan.inspections) < _RAY_START
    if backend.kind == "serial" or is_quick:
        tasks = plan.tasks(1) + plan.inspections
        _record(_serially(tasks, failed), tasks, store, failed)
        return failed
    modules = {name for cell in plan.cells for name in cell.modules}
    session: contextlib.AbstractContextManager[Any]
    most_at_once, options = None, {}
    if theirs := ray_session.running(backend.address):
        session, most_at_once = contextlib.nullcontext(theirs), backend.workers
        options["runtime_env"] = ray_session.task_environment(modules)
    elif workers := local_workers(backend, plan):
        session = ray_session.local(workers, modules)
    else:
        session = ray_session.cluster(backend.address, modules)
    with session as ray:
        tasks = plan.tasks(most_at_once or _cores(ray)) + plan.inspections
        _record(on_ray(ray, tasks, failed, most_at_once, **options), tasks, store, failed)
    return failed
