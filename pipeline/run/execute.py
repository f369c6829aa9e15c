"""Running a plan's tasks, here or on Ray, and storing each result as it arrives."""

import contextlib
from collections import Counter, deque
from typing import Any, Protocol

from fucbcore.base.errors import CodeError
from pipeline.config.cells import Cell
from pipeline.config.defaults import usual_value
from pipeline.config.options import Backend, Limits
from pipeline.run import machine
from pipeline.run.estimate import RAY_START_SECONDS, WORKER_BYTES
from pipeline.run.in_process import InProcess
from pipeline.run.plan import Plan, Task
from pipeline.run.progress import Progress, say
from pipeline.run.ray import bundles, session, shipping
from pipeline.run.ray.dispatch import Finished, NoRoom, nodes_of, on_ray
from pipeline.run.store import Store
from pipeline.run.time_limit import OutOfTime, TimeLimit
from pipeline.support.errors import with_kind


class Summariser(Protocol):
    """What turns a cell's stored replications into its summary, by way of one last task."""

    def task_for(self, cell: Cell, *, is_last_round: bool) -> Task | None:
        """Return that task, or None if the summary is known or more replications are to come."""

    def add(self, task: Task, outcome: Any) -> None:
        """Take in what such a task has returned."""


def is_local(backend: Backend) -> bool:
    """Return whether the tasks run on this machine, and not on a Ray that someone else began.

    Within `ray job submit`, the Ray to use is the job's.
    """
    is_theirs = session.is_job() or session.running(backend.address)
    return backend.kind == "serial" or (backend.kind != "cluster" and not is_theirs)


def _needs_own_process(plan: Plan, limits: Limits | None) -> bool:
    """Return whether the user has set a time limit for code of their own.

    Only another process can be stopped whatever it does.
    """
    if limits is None or limits.replication_hours >= usual_value("limits")["replication_hours"]:
        return False
    theirs = {work.cell.id: work.cell for work in plan.pending if work.cell.user_classes}
    return bool(theirs) and all(map(shipping.can_be_sent, theirs.values()))


def stays_here(backend: Backend, plan: Plan, limits: Limits | None = None) -> bool:
    """Return whether the work is to be done in this process, without Ray."""
    if backend.kind == "serial":
        return True
    is_free = backend.kind == "auto" and not backend.workers and is_local(backend)
    is_short = plan.all_seconds < RAY_START_SECONDS
    return is_short and (is_free or not plan.pending) and not _needs_own_process(plan, limits)


def local_workers(backend: Backend, plan: Plan, limits: Limits | None = None) -> int | None:
    """Return how many tasks run at once, or None on a cluster whose size is not known."""
    if stays_here(backend, plan, limits):
        return 1
    if not is_local(backend):
        ray = session.running(backend.address)
        cores = nodes_of(ray).cores if ray else None
        return min(filter(None, (backend.workers, cores)), default=None)
    return backend.workers or _workers_that_fit(plan)


def _workers_that_fit(plan: Plan) -> int:
    """Return the number of workers that this machine's cores and memory allow."""
    fit = int(machine.usable_memory() / (plan.memory + WORKER_BYTES))
    return max(1, min(machine.usable_cores(), fit))


def _reason(cell: Cell, error: BaseException) -> str:
    """Return the text that tells the user why a cell failed."""
    if isinstance(error, CodeError | NoRoom):
        return str(error)
    where = f" (in a run of {cell.user_classes})" if cell.user_classes else ""
    if isinstance(error, OutOfTime):
        return f"{error}{where}"
    return with_kind(error) + where


class Workers(contextlib.ExitStack):
    """A context that runs one plan after another.

    Ray starts when a plan first needs it, and stays until the context ends. With a `summariser`,
    each cell's summary follows its other tasks at once.
    """

    def __init__(
        self,
        backend: Backend,
        store: Store,
        limits: Limits | None = None,
        summariser: Summariser | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__()
        self.failed: dict[str, str] = {}  # why each failed cell failed, by its id
        self._backend, self._store, self._limits = backend, store, limits
        self._summariser = summariser
        self._progress = progress or self.enter_context(contextlib.closing(Progress()))
        self._limit = TimeLimit(limits.replication_hours) if limits else TimeLimit()
        self._here = InProcess(self.failed, self._limit, may_hand_over=backend.kind == "auto")
        self._ray: Any = None
        self._options: dict[str, Any] = {}
        self._wrong: set[str] = set()  # cells whose code is at fault

    def _start_ray(self, plan: Plan) -> None:
        backend, modules = self._backend, {name for cell in plan.cells for name in cell.modules}
        if is_local(backend):
            count = backend.workers or _workers_that_fit(plan)
            try:
                self._ray = self.enter_context(session.local(count, modules))
            except session.UnknownRay as error:
                if backend.kind != "auto":
                    raise
                say(f"Warning: {error} This sweep runs on one core, without Ray.")
                self._backend, self._here.may_hand_over = Backend(kind="serial"), False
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

    def _record(self, task: Task, outcome: Any) -> None:
        """Store a task's result, or note that its cell has failed."""
        cell = task.cell
        if isinstance(outcome, BaseException):
            self.failed.setdefault(cell.id, _reason(cell, outcome))
            if isinstance(outcome, CodeError):
                self._wrong.add(cell.id)
                self._store.withdraw(cell)
        elif cell.id in self._wrong:
            pass
        elif task.summary and self._summariser:
            self._summariser.add(task, outcome)
        elif task.inspection:
            self._store.add_inspection(cell, task.inspection, outcome)
        else:
            self._store.add(cell, outcome, task.part)

    def _summary_tasks(self, cell: Cell, plan: Plan) -> list[Task]:
        """Return the task, if any, that follows all of a cell's others."""
        if self._summariser is None or cell.id in self.failed:
            return []
        task = self._summariser.task_for(cell, is_last_round=plan.is_last_round)
        return [task] if task else []

    def _outcomes(self, waiting: deque[Task]) -> Finished:
        if self._ray is None:
            return self._here.finished(waiting)
        return on_ray(self._ray, waiting, self.failed, limit=self._limit, **self._options)

    def _work_through(self, plan: Plan, workers: int) -> bool:
        """Run the plan's tasks, and return whether none is left for Ray to take over."""
        tasks = [task for task in plan.in_order(workers) if task.cell.id not in self.failed]
        left = Counter(task.cell.id for task in tasks)
        simulated = (cell for cell in plan.cells if cell.id not in left)
        waiting = deque(task for cell in simulated for task in self._summary_tasks(cell, plan))
        waiting.extend(tasks)
        if not waiting:
            return True
        self._progress.expect(plan.all_seconds)
        with contextlib.closing(self._outcomes(waiting)) as finished:
            for task, outcome in finished:
                self._record(task, outcome)
                self._progress.advance(task.seconds)
                left[task.cell.id] -= 1
                if left[task.cell.id] == 0:
                    waiting.extendleft(self._summary_tasks(task.cell, plan))
        return not waiting

    def run(self, plan: Plan) -> None:
        """Run the plan's tasks, and store their results."""
        if self._ray is None and stays_here(self._backend, plan, self._limits):
            if self._work_through(plan, 1):
                return
            plan = Plan(plan.cells, self._store, is_last_round=plan.is_last_round)
        if self._ray is None:
            self._start_ray(plan)
        cores = nodes_of(self._ray).cores if self._ray else 1
        self._work_through(plan, self._backend.workers or cores or 1)
