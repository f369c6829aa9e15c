"""Running a plan's tasks, and storing each result as it arrives."""

import contextlib
import itertools
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from tqdm import tqdm

from fucbcore.base.errors import CodeError
from fucbcore.compiled.cache import working_time
from fucbcore.plugins.guards import is_uncompiled
from fucbcore.plugins.user_code import blamed
from pipeline.config.cells import Cell
from pipeline.config.options import Backend
from pipeline.run import machine, worker
from pipeline.run.plan import Plan, Task
from pipeline.run.ray import bundles, session
from pipeline.run.ray.dispatch import Finished, NoRoom, nodes_of, on_ray
from pipeline.run.store import Store
from pipeline.support.errors import with_kind

_RAY_START = 4.0  # seconds
_WORKER_BYTES = 3e8  # before it simulates anything


def is_local(backend: Backend) -> bool:
    """Return whether the tasks run on this machine, and not on a Ray that someone else began.

    Within `ray job submit`, the Ray to use is the job's.
    """
    is_theirs = session.is_job() or session.running(backend.address)
    return backend.kind == "serial" or (backend.kind != "cluster" and not is_theirs)


def stays_here(backend: Backend, plan: Plan) -> bool:
    """Return whether the work is to be done in this process, without Ray."""
    if backend.kind == "serial":
        return True
    is_free = backend.kind == "auto" and not backend.workers and is_local(backend)
    seconds = plan.seconds + sum(task.seconds for task in plan.inspections)
    return seconds < _RAY_START and (is_free or not plan.pending)


def local_workers(backend: Backend, plan: Plan) -> int | None:
    """Return how many tasks run at once, or None on a cluster whose size is not known."""
    if stays_here(backend, plan):
        return 1
    if not is_local(backend):
        ray = session.running(backend.address)
        cores = nodes_of(ray).cores if ray else None
        return min(filter(None, (backend.workers, cores)), default=None)
    return backend.workers or _workers_that_fit(plan)


def _workers_that_fit(plan: Plan) -> int:
    """Return the number of workers that this machine's cores and memory allow."""
    fit = int(machine.usable_memory() / (plan.memory + _WORKER_BYTES))
    return max(1, min(machine.usable_cores(), fit))


def _serially(tasks: Iterable[Task], failed: Mapping[str, str]) -> Finished:
    """Run the tasks in this process, and yield each with its result or its exception."""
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
    """Return the text that tells the user why a cell failed."""
    if isinstance(error, CodeError | NoRoom):
        return str(error)
    where = f" (in a run of {cell.user_classes})" if cell.user_classes else ""
    return with_kind(error) + where


def _record(finished: Finished, tasks: list[Task], store: Store, failed: dict[str, str]) -> None:
    """Store each result as it arrives, add failures to `failed`, and show the progress."""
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


class Workers(contextlib.ExitStack):
    """A context that runs one plan after another.

    Ray starts when a plan first needs it, and stays until the context ends.
    """

    def __init__(self, backend: Backend, store: Store) -> None:
        super().__init__()
        self.failed: dict[str, str] = {}  # why each failed cell failed, by its id
        self._backend, self._store, self._started = backend, store, working_time()
        self._ray: Any = None
        self._options: dict[str, Any] = {}

    def _start_ray(self, plan: Plan) -> None:
        backend, modules = self._backend, {name for cell in plan.cells for name in cell.modules}
        if is_local(backend):
            count = backend.workers or _workers_that_fit(plan)
            self._ray = self.enter_context(session.local(count, modules))
            return
        if theirs := session.running(backend.address):
            libraries = {state for cell in plan.cells for state in cell.libraries.values()}
            self._ray = theirs
            self._options["runtime_env"] = session.task_environment(modules, libraries)
        else:
            self._ray = self.enter_context(session.cluster(backend.address))
        cargo = bundles.sources_of(self._ray, plan.cells, is_job=session.is_job())
        self._options |= {"most_at_once": backend.workers, "patience": backend.patience}
        self._options["cargo"] = cargo

    def _is_overdue(self) -> bool:
        """Return whether work in this process has taken so long that Ray should take over.

        An estimate can be far too low, above all for a user's own code.
        """
        is_long = working_time() - self._started > 2 * _RAY_START
        return is_long and self._backend.kind == "auto"

    def run(self, plan: Plan) -> None:
        """Run the plan's tasks, and store their results."""
        if not plan.is_done and self._ray is None and stays_here(self._backend, plan):
            tasks = plan.tasks(1) + plan.inspections
            in_time = itertools.takewhile(lambda _: not self._is_overdue(), tasks)
            _record(_serially(in_time, self.failed), tasks, self._store, self.failed)
            if not self._is_overdue():
                return
            plan = Plan(plan.cells, self._store)
        if plan.is_done:
            return
        if self._ray is None:
            self._start_ray(plan)
        tasks = plan.tasks(self._backend.workers or nodes_of(self._ray).cores or 1)
        tasks += plan.inspections
        with contextlib.closing(on_ray(self._ray, tasks, self.failed, **self._options)) as finished:
            _record(finished, tasks, self._store, self.failed)
