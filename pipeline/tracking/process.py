"""MLflow in a process of its own, which logs while we work, and can never hold us up.

Each order is a line on that process's input. It answers once, as it ends.
"""

import base64
import contextlib
import gc
import importlib
import json
import pickle
import queue
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

import polars as pl

from pipeline.results.joining import CellRows
from pipeline.results.reading import load, provenance_of
from pipeline.support import offline
from pipeline.support.child import TRACKER, Child
from pipeline.support.errors import CommandError, one_line
from pipeline.tracking import database, runs
from pipeline.tracking.passwords import without_passwords

_SECONDS, _SECONDS_PER_CELL = 120, 0.5  # that a command waits at its end
_GATHERING_SECONDS = 2  # for which finished cells are kept, so that they are logged together
_RETRY_SECONDS = 20  # after a server has failed


class _Place(NamedTuple):
    """The first order, which names the output folder, and where an empty database is kept."""

    output: Path
    cache: Path | None


class _Beginning(NamedTuple):
    """An order that says which cells are to come, and what the sweep's folder will be called."""

    name: str
    parameters: pl.DataFrame
    record: Mapping[str, Any]


class _End(NamedTuple):
    """The last order, which names the finished sweep's folder."""

    name: str


class Tracker:
    """A child process that logs one sweep to MLflow. No call waits for it, unless it says so.

    `child` is that process, if it was started earlier. An empty database is kept in `cache`.
    """

    tracked: runs.Tracked  # once logging has succeeded

    def __init__(self, output: Path, child: Child | None = None, cache: Path | None = None) -> None:
        self.remarks: list[str] = []
        self._child, self._answer = child or Child(TRACKER), ""
        self._orders: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._orders.put(_Place(output, cache))
        self._courier = threading.Thread(target=self._deliver, daemon=True)
        self._courier.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._orders.put(None)
        self._child.process.terminate()  # first, since the courier may be waiting at a full pipe
        self._courier.join()
        self._child.__exit__(kind, error, trace)

    def _deliver(self) -> None:
        while (order := self._orders.get()) is not None:
            if self._child.process.poll() is None:
                self._child.tell(base64.b64encode(pickle.dumps(order)).decode())
            if isinstance(order, _End):
                # MLflow's plug-ins may print lines of their own.
                lines = iter(self._child.answer, "")
                self._answer = next((line for line in lines if line.startswith('{"remarks"')), "")
                return

    def begin(self, name: str, parameters: pl.DataFrame, record: Mapping[str, Any]) -> None:
        """Announce a sweep by its folder's name, its cells' parameters and its record."""
        self._orders.put(_Beginning(name, parameters, record))

    def add(self, cell: CellRows) -> None:
        """Have a finished cell of the announced sweep logged."""
        self._orders.put(cell)

    def finish(self, folder: Path) -> None:
        """Have all that is missing of a finished sweep of the output folder logged."""
        self._orders.put(_End(folder.name))

    def has_ended(self, within: float) -> bool:
        """Wait up to so many seconds after `finish`, and return whether the logging is over."""
        self._courier.join(within)
        return not self._courier.is_alive()

    def problem(self, cells: int) -> str | None:
        """Wait for the end of logging so many cells, and return what went wrong, if anything."""
        if not self.has_ended(within=_SECONDS + _SECONDS_PER_CELL * cells):
            return "it did not finish in time"
        if not self._answer:
            return one_line(without_passwords(self._child.last_words() or "it stopped"), 200)
        answer = json.loads(self._answer)
        self.remarks = answer["remarks"]
        if "tracked" in answer:
            self.tracked = runs.Tracked(*answer["tracked"])
        return answer.get("problem")

    def log(self, folder: Path, cells: int) -> str | None:
        """Log a finished sweep and wait for that. Return what went wrong, if anything did."""
        self.finish(folder)
        return self.problem(cells)


class _Service:
    """The child's side, which logs cells as they come, and keeps them while the server is down."""

    def __init__(self, place: _Place) -> None:
        self.remarks: list[str] = []
        self.beginning: _Beginning | None = None
        self.cells: list[CellRows] = []
        self._place = place
        self._log: runs.SweepLog | None = None

    def _opened(self, beginning: _Beginning) -> runs.SweepLog:
        if self._log is None:
            output, cache = self._place
            client = database.connect(output, cache=cache, remark=self.remarks.append)
            self._log = runs.SweepLog(client, output / "sweeps" / beginning.name, *beginning[1:])
        return self._log

    def catch_up(self) -> float:
        """Log a batch of the cells that have come, and return the seconds until the next try."""
        try:
            if self.beginning:
                self._opened(self.beginning).add(self.cells[: runs.BATCH])
                del self.cells[: runs.BATCH]
        except Exception:  # the last try, at the sweep's end, will say what is wrong
            return _RETRY_SECONDS
        return 0 if self.cells else _GATHERING_SECONDS

    def complete(self, name: str) -> runs.Tracked:
        sweep = load(self._place.output / "sweeps" / name)
        beginning = _Beginning(name, sweep.exponents, provenance_of(sweep.folder))
        return self._opened(beginning).complete(sweep)


def _read_orders(orders: queue.SimpleQueue[Any]) -> None:
    """Pass on the orders from standard input, and then None once the driver is gone."""
    try:
        with open(sys.stdin.fileno(), "rb", closefd=False) as lines:
            for line in filter(lambda line: line.endswith(b"\n"), lines):
                orders.put(order := pickle.loads(base64.b64decode(line)))
                if isinstance(order, _End):
                    return
    finally:
        orders.put(None)


def _serve_until_the_end(service: _Service, orders: queue.SimpleQueue[Any]) -> _End | None:
    """Carry out orders, and return the last one, or None if the driver has gone without it."""
    next_try = 0.0
    while True:
        try:
            order = orders.get(timeout=max(next_try - time.monotonic(), 0.01))
        except queue.Empty:
            pass
        else:
            if order is None or isinstance(order, _End):
                return order
            if isinstance(order, _Beginning):
                service.beginning = order
            else:
                service.cells.append(order)
        if orders.empty() and time.monotonic() >= next_try:
            pause = service.catch_up()
            next_try = time.monotonic() + pause


def serve() -> None:
    """Do the work of the tracker's process, which loads MLflow before any order comes."""
    offline.switch_off_mlflow()
    with contextlib.suppress(ImportError):  # connecting would import it, and that takes longest
        importlib.import_module("mlflow.store.tracking.sqlalchemy_store")
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_orders, args=[orders], daemon=True).start()
    if (place := orders.get()) is None:
        return
    service = _Service(place)
    if end := _serve_until_the_end(service, orders):
        answer: dict[str, Any] = {"remarks": service.remarks}
        try:
            answer["tracked"] = service.complete(end.name)
        except CommandError as error:
            answer["problem"] = without_passwords(str(error))
        except Exception as error:  # MLflow has its own kinds, and those of databases and networks
            is_down = "Connection refused" in str(error)  # at the end of a long text
            problem = "its server is not running" if is_down else without_passwords(str(error))
            answer["problem"] = one_line(problem, 200)
        print(json.dumps(answer), flush=True)
    gc.freeze()  # or ending would take a second
