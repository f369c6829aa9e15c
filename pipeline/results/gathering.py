"""The summaries of a running sweep's cells: from the store, or else from a task of their own."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from pipeline.config.cells import Cell
from pipeline.results.summaries import Summary, SummaryOrder
from pipeline.run.plan import Task, seconds_to_summarise
from pipeline.run.precision import wants_more
from pipeline.run.store import Store, summary_key


class Gathering:
    """The summaries so far by their cells' ids. Each is handed to `on_finished` as it comes."""

    def __init__(self, store: Store, on_finished: Callable[[Summary], object]) -> None:
        self.summaries: dict[str, Summary] = {}
        self._store, self._on_finished = store, on_finished
        self._ordered: dict[str, tuple[str, pl.DataFrame]] = {}  # each one's key and replications

    def _finish(self, cell: Cell, replications: pl.DataFrame, stored: Sequence[Any]) -> None:
        self.summaries[cell.id] = Summary(cell, replications, *stored)
        self._on_finished(self.summaries[cell.id])

    def task_for(self, cell: Cell, *, is_last_round: bool) -> Task | None:
        """Return the task of a cell's summary, or None if that is known or must wait."""
        if cell.id in self.summaries:
            return None
        replications = self._store.read_all(cell)
        if not is_last_round and wants_more(cell, replications):
            return None
        key = summary_key(cell, replications)
        if stored := self._store.read_summary(cell, key):
            self._finish(cell, replications, stored)
            return None
        self._ordered[cell.id] = key, replications
        order = SummaryOrder.of(cell, replications)
        return Task(cell, [], seconds_to_summarise(cell), summary=order)

    def add(self, task: Task, outcome: str) -> None:
        """Store the summary that a task has returned."""
        key, replications = self._ordered.pop(task.cell.id)
        self._store.add_summary_text(task.cell, key, outcome)
        self._finish(task.cell, replications, json.loads(outcome))
