"""All that an allocator knows apart from its policy's state, and its way to and from plain data."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fucbcore import checks
from fucbcore.checks import InvalidInput, InvalidValue
from fucbcore.estimation.experiment import Assigned
from fucbcore.intake.design import Design
from fucbcore.intake.events import EVENTS, Event, events_of
from fucbcore.intake.ledger import Entry, Id, Ledger, Replayed, Subject
from fucbcore.intake.names import within


@contextlib.contextmanager
def blaming(position: int, event: Any) -> Iterator[None]:
    try:
        yield
    except (InvalidInput, KeyError, TypeError) as error:
        raise InvalidInput(f"Entry {position} of the log, {event!r}: {error}") from None


class Record:
    def __init__(self, design: Design) -> None:
        self.design, self.reader, self.ledger = design, design.reader(), Ledger(design.rule.arms)

    def outcome(self, y: Any) -> float:
        outcome = within("y", y, *self.design.functional.support)
        if outcome.ndim:
            raise InvalidValue("y", y, "one number")
        return float(outcome)

    def subject(self, x: Any, arm: Any, id: Id | None) -> Subject:
        if id is None:
            probe = Subject(*self.reader.one(x), self.design.arm_names.number(arm))
            return self.ledger.match(probe)
        subject, on_record = self.ledger.find(id), f"as on record for id={id!r}"
        if x is not None and (shown := self.reader.one(x)[1]) != subject.shown:
            raise InvalidValue("x", shown, f"{subject.shown}, {on_record}")
        if arm is not None and self.design.arm_names.number(arm) != subject.arm:
            raise InvalidValue("arm", arm, f"{self.design.labels[subject.arm]!r}, {on_record}")
        return subject

    def events(self, *, has_times: bool) -> list[Event]:
        design = self.design
        has_chances = design.explore > 0
        return list(
            events_of(self.ledger, design.labels, has_chances=has_chances, has_times=has_times)
        )

    def _enter(self, event: Mapping[str, Any]) -> None:
        """On trust, since another release or machine might not make the same choices."""
        kind, time = checks.one_of("event", event["event"], EVENTS), event.get("time")
        y = (
            None
            if event["y"] is None and kind not in ("observe", "replay")
            else self.outcome(event["y"])
        )
        if kind not in ("assign", "replay"):
            subject = self.subject(event["x"], event["arm"], event.get("id"))
            return self.ledger.add(Entry(kind, subject, y, time))
        point, shown = self.reader.one(event["x"])
        arm, chance = self.design.arm_names.number(event["arm"]), 1.0
        if self.design.explore:
            chance = checks.number("probability", event["probability"], above=0, at_most=1 + 1e-9)
        if kind == "assign":
            subject = Subject(point, shown, arm, chance, event.get("id"))
            return self.ledger.add(Entry(kind, subject, None, time))
        rows = Assigned(point[None], np.array([arm]), np.array([y]), np.array([chance]))
        return self.ledger.add(Replayed(rows, [shown], time))

    def saved(self) -> dict[str, Any]:
        reader = self.reader
        return {"d": reader.d, "columns": reader.columns, "events": self.events(has_times=True)}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self.reader.d, self.reader.columns = saved["d"], saved["columns"]
        for position, event in enumerate(saved["events"]):
            with blaming(position, event):
                self._enter(event)
