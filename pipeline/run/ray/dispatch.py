"""Tasks on Ray: asking for cores and memory, waiting for them, and trying again after a loss."""

import functools
import math
import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Generator, Mapping, Sequence
from typing import Any, NamedTuple

from fucbcore.base.errors import CodeError
from pipeline.run.plan import Task
from pipeline.run.progress import say
from pipeline.run.ray import bundles, session, shipping, task_start
from pipeline.run.ray.timekeeper import Timekeeper
from pipeline.run.time_limit import OutOfTime, TimeLimit, is_overdue
from pipeline.support.stopwatch import Reading

Finished = Generator[tuple[Task, Any], None, None]  # with its result, or its exception

_IN_FLIGHT_PER_CORE = 2
# An autoscaler sees the tasks that wait in Ray's queue. Unlike a request made to it directly, they
# end with the driver, however that ends.
_QUEUED_ON_A_CLUSTER = 10_000
_MOST_CRASHES, _MOST_LOSSES = 3, 9  # of one task: by its worker's death, and by its node's
_LOOK_SECONDS, _FIRST_WORD_SECONDS, _NEXT_WORD_SECONDS = 0.5, 5, 60
_SHORT_WAIT_SECONDS = 60  # a hung cell that the limit will end this soon is not put off
_LARGEST_INLINE_JOB = 50_000  # bytes. A smaller job is cheaper to send with each task than to share


class NoRoom(MemoryError):
    """A task's failure for lack of memory or by repeated crashes, shown as its message alone."""


class Nodes(NamedTuple):
    """The cores of all live nodes, and the memory of the largest node that has a core."""

    cores: int
    memory: int
    memory_per_core: float


def nodes_of(ray: Any) -> Nodes:
    found = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    sizes = [(int(one.get("memory", 0)), one["CPU"]) for one in found if one.get("CPU", 0) >= 1]
    memory, cores = max(sizes, default=(0, 1))
    return Nodes(sum(int(count) for _, count in sizes), memory, memory / cores)


def _rounded(memory: float) -> int:
    """Round an amount of memory up to two digits, since Ray keeps a queue for each amount."""
    step = 10 ** max(math.floor(math.log10(max(memory, 1))) - 1, 6)
    return max(math.ceil(memory / step), 1) * step


class _Submitted(NamedTuple):
    """A task that Ray was given at some time, with the memory asked for and its ticket's number."""

    task: Task
    memory: int
    number: int
    time: float


class _Dispatch:
    """The state of one list of tasks on Ray: which wait, which run, and which are retried.

    Ray's own retries are off, since they are endless after a kill for memory.
    """

    def __init__(
        self,
        ray: Any,
        waiting: deque[Task],
        failed: Mapping[str, str],
        most_at_once: int | None,
        cargo: task_start.CodeSources,
        patience: float | None,
        limit: TimeLimit,
        options: Mapping[str, Any],
    ) -> None:
        self.ray, self.waiting, self.failed, self.patience = ray, waiting, failed, patience
        self.most_at_once, self.limit, self.options = most_at_once, limit, options
        ray.cloudpickle.register_pickle_by_value(task_start)
        self.remote_function = ray.remote(num_cpus=1, max_retries=0, **options)(task_start.run_job)
        self.asking_for = functools.cache(
            lambda memory: self.remote_function.options(memory=memory)
        )
        self.cargo, self.nodes = ray.put(cargo), nodes_of(ray)
        self.timekeeper = Timekeeper(ray, cargo.node, options)
        self.running: dict[Any, _Submitted] = {}
        self.jobs: dict[str, Any] = {}
        self.attempts: Counter[tuple[int, bool]] = Counter()
        # By cell: the tasks that wait while one of theirs runs alone, the least memory to ask for,
        # and since when no node has been large enough.
        self.held: dict[str, list[Task]] = {}
        self.least: dict[str, float] = defaultdict(float)
        self.unfit_since: dict[str, float] = {}
        # The tasks of cells that seem to hang, which run last, and the cells that are spared this.
        self.put_off: list[Task] = []
        self.trusted: set[str] = set()

    def _request(self, task: Task) -> int:
        """Return the bytes of memory to ask Ray for on behalf of a task.

        Our own Ray gets the task whatever its size, since the plan has checked that.
        """
        wanted, most = max(task.memory, self.least[task.cell.id]), self.nodes.memory
        is_too_large = task.memory > most > 0 and self.patience is not None
        if is_too_large or not self.nodes.cores:
            return _rounded(wanted)
        return min(_rounded(wanted), most)

    def _start(self, task: Task, memory: int) -> None:
        cell = task.cell
        if cell.id not in self.jobs:
            job = pickle.dumps(shipping.job_of(cell))
            self.jobs[cell.id] = job if len(job) <= _LARGEST_INLINE_JOB else self.ray.put(job)
        work, ticket = pickle.dumps(task.work), self.timekeeper.new_ticket()
        started = self.asking_for(memory).remote(self.cargo, self.jobs[cell.id], work, *ticket)
        self.running[started] = _Submitted(task, memory, ticket.number, time.monotonic())

    def _submit(self) -> Finished:
        """Start waiting tasks while there is room, and yield any that cannot be sent."""
        queued = 0 if self.patience is None else _QUEUED_ON_A_CLUSTER
        most = self.most_at_once or max(_IN_FLIGHT_PER_CORE * self.nodes.cores, queued, 1)
        if not (self.waiting or self.running):
            self.waiting.extend(self.put_off)
            self.put_off.clear()
        while self.waiting and len(self.running) < most:
            task = self.waiting.popleft()
            if task.cell.id in self.held:
                self.held[task.cell.id].append(task)
            elif task.cell.id not in self.failed:
                try:
                    self._start(task, self._request(task))
                except CodeError as error:
                    yield task, error

    def _recall(self, cell: str) -> list[Task]:
        """Cancel a cell's submitted tasks, and return them."""
        own = [started for started, one in self.running.items() if one.task.cell.id == cell]
        for started in reversed(own):  # or the waiting ones would start as the running ones end
            self.ray.cancel(started, force=True)
        return [self.running.pop(started).task for started in own]

    def _retry(self, task: Task, memory: int, error: Exception) -> Exception | None:
        """Try a lost task again and return None, or else return the error that ends it."""
        session.require_alive()
        errors, cell, whole = self.ray.exceptions, task.cell.id, self.nodes.memory
        is_full = isinstance(error, errors.OutOfMemoryError)
        is_crash = isinstance(error, errors.WorkerCrashedError)
        self.attempts[id(task), is_crash] += 1
        attempts = self.attempts[id(task), is_crash]
        if is_full and memory >= whole:
            return NoRoom(f"it ran out of memory, even with all {whole / 1e9:.3g} GB of a node.")
        if is_crash and attempts >= _MOST_CRASHES:
            return NoRoom(f"its worker died {attempts} times, for lack of memory or in a crash.")
        if attempts >= _MOST_LOSSES or isinstance(error, errors.RuntimeEnvSetupError):
            return error
        # Ray may have killed an innocent task, and the system's own kill looks like a crash.
        if is_full or (is_crash and attempts > 1):
            what = "was killed for memory" if is_full else "lost its worker twice"
            say(f"A task of {task.cell.label} {what}, and is tried with a node to itself.")
            self.least[cell] = 2 * max(min(memory, whole), self.nodes.memory_per_core)
            self.held.setdefault(cell, []).extend(self._recall(cell))
            self._start(task, whole)
        elif cell in self.held:
            self._start(task, whole)
        else:
            self.waiting.appendleft(task)
        return None

    def _collect(self) -> Finished:
        """Wait briefly, and yield the tasks that have ended and are not tried again."""
        # With many in flight, taking them one at a time would cost a pass over all for each.
        wanted = 1 + len(self.running) // 8
        ready, _ = self.ray.wait(list(self.running), num_returns=wanted, timeout=_LOOK_SECONDS)
        if len(ready) == wanted > 1:
            ready, _ = self.ray.wait(list(self.running), num_returns=len(self.running), timeout=0)
        for started in filter(self.running.__contains__, ready):
            task, memory, *_ = self.running.pop(started)
            try:
                outcome = self.ray.get(started)
            except self.ray.exceptions.RayTaskError as error:
                outcome = error.cause
            except self.ray.exceptions.RayError as error:
                if (outcome := self._retry(task, memory, error)) is None:
                    continue
            yield from self._finish(task, outcome)

    def _finish(self, task: Task, outcome: Any) -> Finished:
        """Yield a task with its outcome, and then release or cancel its cell's other tasks."""
        cell = task.cell.id
        yield task, outcome
        self.waiting.extendleft(reversed(self.held.pop(cell, [])))
        self.trusted.add(cell)
        if cell in self.failed:
            self._recall(cell)
        if cell in self.failed or task.summary:  # a cell's summary is its last task
            self.jobs.pop(cell, None)

    def _watch_the_time(self) -> Finished:
        """Name the tasks that are overdue, and end those that are past the limit."""
        numbered = {one.number: started for started, one in self.running.items()}
        stuck: list[Task] = []
        oldest = min((one.time for one in self.running.values()), default=math.inf)
        is_urgent = time.monotonic() - oldest > self.limit.grace_seconds - 2 * _LOOK_SECONDS
        for number, reading in self.timekeeper.readings(numbered, is_urgent=is_urgent).items():
            if (started := numbered[number]) not in self.running:  # its cell has just failed
                continue
            task = self.running[started].task
            try:
                self.limit.judge(task.cell.label, task.described, task.seconds, reading)
            except OutOfTime as error:
                if not self.ray.wait([started], timeout=0)[0]:
                    yield from self._finish(task, error)
            else:
                stuck += [task] if self._seems_to_hang(task, reading) else []
        if len(stuck) >= min(self.most_at_once or math.inf, self.nodes.cores or math.inf):
            self._put_off({task.cell.id for task in stuck} - self.trusted)

    def _seems_to_hang(self, task: Task, reading: Reading) -> bool:
        """Return whether one step is far overdue, and the limit will not end it soon."""
        left = self.limit.allowed_seconds(reading, task.seconds) - reading.step_seconds
        return is_overdue(reading.step_seconds, task.seconds) and left > _SHORT_WAIT_SECONDS

    def _put_off(self, cells: set[str]) -> None:
        """Free the cores that these cells hold, if other cells wait for them.

        That happens only once to a cell, and only before any of its tasks has ended.
        """
        tasks = [*self.waiting, *(one.task for one in self.running.values())]
        if not cells or all(task.cell.id in cells | self.failed.keys() for task in tasks):
            return
        self.trusted |= cells
        self.put_off += [task for cell in sorted(cells) for task in self._recall(cell)]
        self.put_off += [task for task in self.waiting if task.cell.id in cells]
        others = [task for task in self.waiting if task.cell.id not in cells]
        self.waiting.clear()
        self.waiting.extend(others)

    def _give_up_on_unfit(self) -> Finished:
        """Fail the tasks that no node can hold, once the cluster has had time to grow.

        Ray would let such a task wait for ever.
        """
        largest, now = self.nodes.memory, time.monotonic()
        unfit = {
            task.cell.id: (task, memory)
            for task, memory, *_ in self.running.values()
            if self.nodes.cores and memory > largest
        }
        before = self.unfit_since
        self.unfit_since = {cell: before.get(cell, now) for cell in unfit}
        for cell, (task, _) in unfit.items():
            sizes = (
                f"about {task.memory / 1e9:.3g} GB, and the largest node has {largest / 1e9:.3g}"
            )
            if task.memory <= largest or not largest:  # it asked before this node had joined
                self.waiting.extend([*self._recall(cell), *self.held.pop(cell, [])])
            elif now - self.unfit_since[cell] >= (self.patience or 0):
                advice = "Use shorter horizons, or wait for a larger node with backend.patience."
                yield from self._finish(task, NoRoom(f"it needs {sizes}. {advice}"))
            elif cell not in before:
                say(f"{task.cell.label} needs {sizes}. Waiting {self.patience:g} s for more.")

    def _say_what_is_awaited(self) -> None:
        count = len(self.running) + len(self.waiting)
        free = int(self.ray.available_resources().get("CPU", 0))
        # Ray does not say whose tasks hold the busy ones.
        awaited = "a free CPU or a first result" if self.nodes.cores else "a free CPU"
        say(
            f"Waiting for {awaited}: {count:,} tasks ask for one each, and the cluster has "
            f"{self.nodes.cores}, with {free} free. Nodes may join at any time."
        )

    def finished(self) -> Finished:
        """Run all the tasks, and yield each with its result or its exception as it ends."""
        # Until this empty task or any other has run, the cluster's cores are all someone else's.
        probe = None
        if self.patience is not None:
            probe = self.ray.remote(num_cpus=1, **self.options)(lambda: None).remote()
        next_look = time.monotonic()
        next_word = next_look + _FIRST_WORD_SECONDS
        try:
            while self.waiting or self.running or self.put_off:
                yield from self._submit()
                for result in self._collect() if self.running else ():
                    probe = None
                    yield result
                if (now := time.monotonic()) >= next_look:
                    next_look = now + _LOOK_SECONDS
                    session.require_alive()
                    if self.patience is not None:  # a cluster's nodes come and go
                        self.nodes = nodes_of(self.ray)
                        yield from self._give_up_on_unfit()
                    yield from self._watch_the_time()
                    probe = None if probe is None or self.ray.wait([probe], timeout=0)[0] else probe
                    if (probe or not self.nodes.cores) and now >= next_word and self.running:
                        self._say_what_is_awaited()
                        next_word = now + _NEXT_WORD_SECONDS
        finally:  # a Ray that outlives this sweep must not go on with it
            if self.options:
                for started in reversed(self.running):
                    self.ray.cancel(started, force=True)
                self.timekeeper.close()


def on_ray(
    ray: Any,
    tasks: Sequence[Task],
    failed: Mapping[str, str],
    most_at_once: int | None = None,
    cargo: task_start.CodeSources = bundles.LOCAL,
    patience: float | None = None,
    limit: TimeLimit | None = None,
    **options: Any,
) -> Finished:
    """Run the tasks on Ray, and yield each with its result or its exception as it ends.

    `patience` is how many seconds a cluster gets to add a large enough node. It is None on our own
    Ray. If `tasks` is a deque, the caller may add to it while it handles a result.
    """
    waiting = tasks if isinstance(tasks, deque) else deque(tasks)
    settings = most_at_once, cargo, patience, limit or TimeLimit(), options
    return _Dispatch(ray, waiting, failed, *settings).finished()
