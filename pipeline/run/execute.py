"""Running a plan's tasks, and storing each result as it arrives."""

import contextlib
import sys
from collections.abc import Mapping
from typing import Any

from tqdm import tqdm

from fucbcore.checks import CodeError
from fucbcore.compiled.guards import is_uncompiled
from fucbcore.user_code import blamed
from pipeline.config.cells import Cell
from pipeline.config.options import Backend
from pipeline.errors import with_kind
from pipeline.run import bundles, machine, ray_session, worker
from pipeline.run.dispatch import Finished, NoRoom, nodes_of, on_ray
from pipeline.run.plan import Plan, Task
from pipeline.run.store import Store

_RAY_START = 5.0  # seconds
_WORKER_BYTES = 3e8  # before it simulates anything


def is_local(backend: Backend) -> bool:
    """Within `ray job submit`, the Ray to use is the job's."""
    is_theirs = ray_session.is_job() or ray_session.running(backend.address)
    return backend.kind == "serial" or (backend.kind == "ray" and not is_theirs)


def local_workers(backend: Backend, plan: Plan) -> int | None:
    """How many tasks run at once, or None on a cluster, whose size may change."""
    if backend.kind == "serial":
        return 1
    if not is_local(backend):
        ray = ray_session.running(backend.address)
        cores = nodes_of(ray).cores if ray else None
        return min(filter(None, (backend.workers, cores)), default=None)
    fit = int(machine.usable_memory() / (plan.memory + _WORKER_BYTES))
    return backend.workers or max(1, min(machine.usable_cores(), fit))


def _serially(tasks: list[Task], failed: Mapping[str, str]) -> Finished:
    for task in tasks:
        if task.cell.id not in failed:
            try:
                cell, work = task.cell, (task.spans, task.inspection, task.part)
                outcome = worker.run_task(cell.simulation, cell.seed, *work)
            except (Exception, SystemExit) as error:  # one cell's failure must not stop the others
                if is_uncompiled():
                    raise  # for the debugger
                outcome = blamed(error).with_traceback(None)  # whose frames hold the run's memory
            yield task, outcome


def _reason(cell: Cell, error: BaseException) -> str:
    if isinstance(error, CodeError | NoRoom):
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
                store.add(task.cell, outcome, task.part)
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
    options: dict[str, Any] = {}
    if is_ours := is_local(backend):
        session = ray_session.local(local_workers(backend, plan) or 1, modules)
    elif theirs := ray_session.running(backend.address):
        session = contextlib.nullcontext(theirs)
        options["runtime_env"] = ray_session.task_environment(modules)
    else:
        session = ray_session.cluster(backend.address)
    with session as ray:
        if not is_ours:
            cargo = bundles.cargo_of(ray, plan.cells, is_job=ray_session.is_job())
            options |= {
                "most_at_once": backend.workers,
                "patience": backend.patience,
                "cargo": cargo,
            }
        tasks = plan.tasks(backend.workers or nodes_of(ray).cores or 1) + plan.inspections
        with contextlib.closing(on_ray(ray, tasks, failed, **options)) as finished:
            _record(finished, tasks, store, failed)
    return failed
