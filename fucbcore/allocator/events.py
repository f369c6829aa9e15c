"""A ledger as plain data, and the way back to a policy's state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fucbcore.allocator.ledger import Entry, Ledger, Replayed
from fucbcore.allocator.names import Label
from fucbcore.engines.sequential.python_runner import PythonRunner
from fucbcore.engines.sequential.runner import Runner

Event = dict[str, Any]
EVENTS = ("assign", "observe", "replay", "correct", "withdraw")


def _plain(entry: Entry | Replayed, labels: Sequence[Label]) -> Iterator[Event]:
    """Yield the events of one entry as plain data. A replayed table has one for each row."""
    if isinstance(entry, Replayed):
        x, *columns = (column.tolist() for column in entry.rows)
        for shown, arm, y, chance in zip(entry.shown or x, *columns, strict=True):
            yield {
                "event": "replay",
                "x": shown.copy(),
                "arm": labels[arm],
                "y": y,
                "probability": chance,
            }
        return
    subject = entry.subject
    yield (
        {"event": entry.event, "x": subject.shown.copy(), "arm": labels[subject.arm], "y": entry.y}
        | ({} if subject.id is None else {"id": subject.id})
        | ({"probability": subject.chance} if entry.event == "assign" else {})
    )


def events_of(
    ledger: Ledger, labels: Sequence[Label], *, has_chances: bool, has_times: bool
) -> Iterator[Event]:
    """Yield each event as plain data. With its time comes its mark, unless it has an id."""
    for entry in ledger.entries:
        for event in _plain(entry, labels):
            if not has_chances:
                event.pop("probability", None)
            if has_times:
                event["time"] = entry.time
            if has_times and entry.mark and "id" not in event:
                event["mark"] = entry.mark
            yield event


def rehearse(ledger: Ledger, runner: Runner | PythonRunner) -> None:
    """Take a new runner through the arms that were given, and the outcomes as they now stand."""
    for place, entry in enumerate(ledger.entries):
        if isinstance(entry, Replayed):
            for point, arm, y, _ in zip(*entry.rows, strict=True):
                runner.impose(int(arm))
                runner.replay(point[None], np.full((1, runner.rule.arms), y))
        elif entry.event == "assign":
            runner.impose(entry.subject.arm)
            runner.assign(entry.subject.point)
        elif (subject := entry.subject).observed_at == place and subject.outcome is not None:
            runner.observe(subject.point, subject.arm, subject.outcome)
