"""What remains to be done, whether it is within the limits, and how to cut it into tasks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.simulation.costs import Cost, cost_of
from fucbcore.simulation.simulation import PART_SECONDS
from fucbcore.theory.costs import theory_seconds
from pipeline.config.cells import MOST_ROWS, Cell
from pipeline.config.options import Limits
from pipeline.run import machine
from pipeline.run.estimate import Demand, Setup
from pipeline.run.inspection import Inspection, inspections_of, seconds_to_follow
from pipeline.run.precision import wants_more
from pipeline.run.progress import duration
from pipeline.run.store import Store, summary_key
from pipeline.run.worker import Order, Span
from pipeline.support.errors import CommandError, abridged

# Tasks are long enough to hide the cost of scheduling, and short enough that losing one is cheap.
_SHORTEST_TASK, _LONGEST_TASK, _TASKS_PER_WORKER = 0.2, PART_SECONDS, 16
_SHORTEST_FOR_EACH_WORKER = 0.025  # seconds, several times what the driver spends on a task
_MOST_ROWS_PER_TASK = 2000
# A task that takes over this share of the whole time starts first, so that no core waits for it.
_LONG_SHARE = 0.1
_SUMMARY_SECONDS, _BOOTSTRAP_SECONDS, _MOST_RESAMPLED = 0.01, 1e-4, 1000


class Pending(NamedTuple):
    """A span of a cell's replications that the store lacks, with the cost of `each`."""

    cell: Cell
    span: Span
    each: Cost
    part: int | None = None  # of each of the replications, if they are split


class Task(NamedTuple):
    """The work that one worker does at a time: spans of one cell, an inspection or a summary."""

    cell: Cell
    spans: Sequence[Span]
    seconds: float
    inspection: Inspection | None = None
    part: int | None = None
    memory: float = 0
    summary: Order | None = None

    @property
    def work(self) -> tuple[Sequence[Span], Inspection | None, int | None, Order | None]:
        """The arguments that tell a worker what to do with the cell."""
        return self.spans, self.inspection, self.part, self.summary

    @property
    def described(self) -> str:
        """What the task does apart from replications, for a message."""
        if self.summary:
            return "the work on its predictions and limits"
        return f"the run for its table {self.inspection.table}" if self.inspection else "its start"


def seconds_to_summarise(cell: Cell, *, is_surveyed: bool = False) -> float:
    """Estimate the time of a cell's summary. It is less if its model `is_surveyed` already."""
    bootstraps = _SUMMARY_SECONDS + _BOOTSTRAP_SECONDS * min(cell.replications, _MOST_RESAMPLED)
    return bootstraps + theory_seconds(cell.simulation, cell.horizons, is_surveyed=is_surveyed)


def _missing(done: np.ndarray, count: int) -> Iterator[range]:
    """Yield the ranges of numbers below `count` that the sorted array `done` lacks."""
    edges = np.concatenate([[-1], done, [count]])
    for gap in np.flatnonzero(np.diff(edges) > 1):
        yield range(int(edges[gap]) + 1, int(edges[gap + 1]))


def _pending(cell: Cell, stored: pl.DataFrame, store: Store) -> Iterator[Pending]:
    """Yield the cell's replications, or parts of them, that the store lacks."""
    done_n, done = stored["n"].to_numpy(), stored["replication"].to_numpy()
    for n, wanted in cell.counts.items():
        if not (gaps := list(_missing(done[done_n == n], wanted))):
            continue
        whole, count = cost_of(cell.simulation, n), cell.simulation.parts(n)
        if count == 1:
            yield from (Pending(cell, Span(n, gap), whole) for gap in gaps)
            continue
        each = Cost(whole.steps / count, whole.seconds / count, whole.memory)
        finished = store.read_parts(cell).filter(pl.col("replication") < wanted, n=n)
        parts, numbers = finished["part"].to_numpy(), finished["replication"].to_numpy()
        for part in range(count):
            for gap in _missing(np.sort(numbers[parts == part]), wanted):
                yield Pending(cell, Span(n, gap), each, part)


class Plan:
    """The replications, inspections and summaries of some cells that the store does not have yet.

    A cell that wants more replications for its precision gets no summary, unless this plan
    `is_last_round`.
    """

    def __init__(self, cells: Sequence[Cell], store: Store, *, is_last_round: bool = False) -> None:
        self.cells, self.is_last_round = cells, is_last_round
        self.pending: list[Pending] = []
        self.rows = self.stored = 0
        self.summaries: dict[str, float] = {}  # the seconds of each, by its cell's id
        needed = inspections_of(cells)
        self.inspections = [
            Task(cell, [], seconds_to_follow(cell, inspection.n), inspection)
            for cell in cells
            for inspection in needed[cell.id]
            if store.read_inspection(cell, inspection) is None
        ]
        surveyed = set()
        for cell in cells:
            stored, population = store.read(cell), cell.simulation.population
            self.rows += sum(cell.counts.values())
            self.stored += stored.height
            self.pending += (own := list(_pending(cell, stored, store)))
            if own or self._lacks_summary(cell, stored, store):
                is_surveyed = population in surveyed
                self.summaries[cell.id] = seconds_to_summarise(cell, is_surveyed=is_surveyed)
                surveyed.add(population)

    def _lacks_summary(self, cell: Cell, replications: pl.DataFrame, store: Store) -> bool:
        """Return whether a cell that has all its replications is due a summary, and has none."""
        is_due = self.is_last_round or not wants_more(cell, replications)
        return is_due and not store.has_summary(cell, summary_key(cell, replications))

    @property
    def is_done(self) -> bool:
        """Whether no replication, trace or map is left."""
        return not self.pending and not self.inspections

    @property
    def all_seconds(self) -> float:
        """The estimated CPU time of all tasks."""
        others = sum(task.seconds for task in self.inspections) + sum(self.summaries.values())
        return self.seconds + others

    @property
    def demand(self) -> Demand:
        """What the plan asks of the driver and the workers."""
        chains = (work.each.seconds + self.summaries[work.cell.id] for work in self.pending)
        return Demand(
            cells=len(self.cells),
            rows=self.rows,
            cpu_seconds=self.all_seconds,
            longest=max([*chains, *self.summaries.values()], default=0),
            memory=self.memory,
            tasks=sum(len(work.span.replications) for work in self.pending) + len(self.summaries),
        )

    @property
    def seconds(self) -> float:
        """The estimated CPU time of all pending replications."""
        return sum(len(work.span.replications) * work.each.seconds for work in self.pending)

    @property
    def memory(self) -> float:
        """The estimated bytes that the largest pending replication needs."""
        return max((work.each.memory for work in self.pending), default=0)

    def check(self, limits: Limits, *, is_local: bool = True) -> None:
        """Refuse a plan that exceeds the limits on time, memory or rows.

        This machine's memory counts only if `is_local`. A cluster's nodes may have more, and are
        asked later.
        """
        memory_gb = limits.memory_gb or (machine.usable_memory() / 1e9 if is_local else math.inf)
        for cell, span, each, part in self.pending:
            seconds = each.seconds * (1 if part is None else cell.simulation.parts(span.n))
            excesses = []
            if seconds > limits.replication_hours * 3600:
                excesses.append(
                    f"take about {duration(seconds)} with engine={cell.parameters['engine']}, over "
                    f"limits.replication_hours={limits.replication_hours:g}"
                )
            if each.memory > memory_gb * 1e9:
                excesses.append(
                    f"need about {each.memory / 1e9:.3g} GB, over limits.memory_gb={memory_gb:.3g}"
                )
            if excesses:
                raise CommandError(
                    f"One replication of {cell.label} at horizons=[{span.n:.3g}] would "
                    f"{', and '.join(excesses)}. Use shorter horizons, or "
                    f"{cell.simulation.runs_on.way_out}, or raise "
                    f"{'that limit' if len(excesses) == 1 else 'those limits'}."
                )
        if self.seconds > limits.cpu_hours * 3600:
            raise CommandError(
                f"The sweep would take about {duration(self.all_seconds)} of CPU time, over "
                f"limits.cpu_hours={limits.cpu_hours:g}. Ask for less, or raise that limit."
            )
        if self.rows > MOST_ROWS:
            raise CommandError(
                f"The sweep has {self.rows:,} replications in all, and its table may have "
                f"{MOST_ROWS:,} rows. Lower replications, or split the grid over several commands."
            )

    def describe(self, workers: int | None, *, every_cell: bool, setup: Setup | None = None) -> str:
        """Return the text that announces the cells, what is stored, and the time to expect."""
        count, shown = len(self.cells), self.cells if every_cell else self.cells[:12]
        lines = ["1 cell:" if count == 1 else f"{count} cells:"]
        for cell in shown:
            ends = " to ".join(f"{n:.3g}" for n in sorted({cell.horizons[0], cell.horizons[-1]}))
            more = f" or more, for precision={cell.precision:g}" if cell.precision else ""
            lines.append(
                f"  {abridged(cell.label)}: n = {ends}, horizons: {len(cell.horizons)}, "
                f"replications: {cell.replications}{more}, {cell.parameters['engine']}"
            )
        if len(shown) < count:
            lines.append(f"  and {count - len(shown)} more, which dry_run=true lists")
        if self.stored:
            lines.append(f"{self.stored:,} of {self.rows:,} replications are in the store already.")
        demand, setup = self.demand, setup or Setup(workers)
        if self.pending:
            steps = sum(len(work.span.replications) * work.each.steps for work in self.pending)
            count_text = f"{steps:,.0f}" if steps < 1e6 else f"{steps:.3g}"
            left = f"To simulate: {count_text} subjects"
        elif self.summaries:
            left = "Nothing to simulate. Predictions and limits are left"
        elif any(cell.precision for cell in self.cells):
            return "\n".join([*lines, "More may be needed for the precision."])
        else:
            left = "Only traces and maps are left." if self.inspections else "Nothing to simulate."
            return "\n".join([*lines, left])
        lines += [f"{left}, in an estimated {demand.time_text(setup)}.", demand.memory_text(setup)]
        if any(cell.precision for cell in self.cells):
            lines.append("The replications that the precision adds come on top.")
        return "\n".join(lines)

    def tasks(self, workers: int) -> list[Task]:
        """Cut the pending work into tasks of similar cost, and return them longest first.

        Each task stays within one cell.
        """
        share = self.seconds / workers
        shortest = max(min(workers * _SHORTEST_FOR_EACH_WORKER, share / 2), _SHORTEST_TASK)
        goal = min(max(share / _TASKS_PER_WORKER, shortest), _LONGEST_TASK)
        tasks = []
        for (cell, part), works in itertools.groupby(self.pending, lambda w: (w.cell, w.part)):
            spans: list[Span] = []
            seconds = memory = 0.0
            for _, (n, left), each, _ in works:
                cost = max(each.seconds, goal / _MOST_ROWS_PER_TASK)
                while left:
                    fit = int((goal - seconds) / cost)
                    if fit < 1 and spans:
                        tasks.append(Task(cell, spans, seconds, None, part, memory))
                        spans, seconds, memory = [], 0.0, 0.0
                        continue
                    taken, left = left[: max(fit, 1)], left[max(fit, 1) :]
                    spans.append(Span(n, taken))
                    seconds, memory = seconds + len(taken) * cost, max(memory, each.memory)
            tasks.append(Task(cell, spans, seconds, None, part, memory))
        return sorted(tasks, key=lambda task: -task.seconds)

    def in_order(self, workers: int) -> list[Task]:
        """Return the tasks of replications and inspections in the order in which they start.

        The very long ones come first. The others go cell by cell, so that cells finish one after
        another, and not all at the end.
        """
        tasks, long = self.tasks(workers), _LONG_SHARE * self.all_seconds / workers
        first = [task for task in tasks if task.seconds > max(long, _SHORTEST_TASK)]
        by_cell: dict[str, list[Task]] = defaultdict(list)
        for task in (*tasks[len(first) :], *self.inspections):
            by_cell[task.cell.id].append(task)
        return [*first, *itertools.chain.from_iterable(by_cell.values())]
