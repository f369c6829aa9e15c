"""All that an allocator knows apart from its policy's state, and its way to and from plain data."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fucbcore.allocator.arguments import AllocatorArguments
from fucbcore.allocator.events import EVENTS, Event, events_of
from fucbcore.allocator.ledger import Entry, Id, Ledger, Replayed, Subject, checked_id
from fucbcore.allocator.names import within
from fucbcore.base import checks
from fucbcore.base.errors import InvalidInput, InvalidValue, brief
from fucbcore.inference.experiment import Assigned
from fucbcore.partitions.schemes import MOST_DIMENSIONS


@contextlib.contextmanager
def blaming(position: int, event: Any) -> Iterator[None]:
    """Make an error within this name the entry of the log that caused it."""
    try:
        yield
    except (InvalidInput, KeyError, TypeError) as error:
        reason = f"it has no {error}." if isinstance(error, KeyError) else error
        raise InvalidInput(f"Entry {position} of the log, {brief(event)}: {reason}") from None


def _text(key: str, value: Any) -> str | None:
    if not isinstance(value, str | None):
        raise InvalidValue(key, value, "text")
    return value


class Record:
    """An allocator's ledger and its reader of covariates, which are all that a file must keep."""

    def __init__(self, design: AllocatorArguments) -> None:
        self.design, self.reader, self.ledger = design, design.reader(), Ledger(design.rule.arms)

    def outcome(self, y: Any) -> float:
        """Return an outcome as one float within the support, or refuse it."""
        outcome = within("y", y, *self.design.functional.support)
        if outcome.ndim:
            raise InvalidValue("y", y, "one number")
        return float(outcome)

    def subject(self, x: Any, arm: Any, id: Id | None) -> Subject:
        """Return the subject that an outcome is for, by id or else by covariates and arm."""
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

    def _saved_outcome(self, kind: str, y: Any) -> float | None:
        if y is not None and kind in ("assign", "withdraw"):
            raise InvalidValue("y", y, f"null when the event is {kind}")
        return None if y is None and kind not in ("observe", "replay") else self.outcome(y)

    def _saved_chance(self, event: Mapping[str, Any]) -> float:
        """Return an assignment's probability, if the design's fair draws allow it."""
        fair, arms = self.design.rule.fair_share, self.design.rule.arms
        if not fair:
            if event.get("probability") is not None:
                raise InvalidValue("probability", event["probability"], "null, as explore is 0")
            return 1.0
        least, most = fair / arms * (1 - 1e-9), (1 - fair + fair / arms) * (1 + 1e-9)
        return checks.number("probability", event["probability"], at_least=least, at_most=most)

    def _new_id(self, given: Any) -> Id | None:
        id = None if given is None else checked_id(given)
        if id is not None and str(id) in self.ledger.by_id:
            raise InvalidValue("id", id, "one that no earlier subject has")
        return id

    def _known_subject(self, kind: str, event: Mapping[str, Any]) -> Subject:
        """Return the subject of an outcome, a correction or a withdrawal, if they can have one."""
        id = event.get("id") if kind == "observe" else checked_id(event["id"])
        subject = self.subject(event["x"], event["arm"], id)
        if kind == "observe" and subject.outcome is not None:
            raise InvalidInput("this subject has an outcome already.")
        if kind == "correct" and subject.outcome is None:
            raise InvalidInput("this subject has no outcome to correct.")
        return subject

    def _enter(self, event: Mapping[str, Any]) -> None:
        """Add a saved event, unless no allocator could have logged it.

        Its arm is taken on trust, since another release or machine might choose differently.
        """
        kind = checks.one_of("event", event["event"], EVENTS)
        y = self._saved_outcome(kind, event["y"])
        time, mark = _text("time", event.get("time")), _text("mark", event.get("mark"))
        if kind not in ("assign", "replay"):
            return self.ledger.add(Entry(kind, self._known_subject(kind, event), y, time, mark))
        point, shown = self.reader.one(event["x"])
        arm, chance = self.design.arm_names.number(event["arm"]), self._saved_chance(event)
        if kind == "assign":
            subject = Subject(point, shown, arm, chance, self._new_id(event.get("id")))
            return self.ledger.add(Entry(kind, subject, None, time, mark))
        rows = Assigned(point[None], np.array([arm]), np.array([y]), np.array([chance]))
        return self.ledger.add(Replayed(rows, [shown], time, mark))

    def saved(self) -> dict[str, Any]:
        """Return all that this record knows, as plain data."""
        reader = self.reader
        return {"d": reader.d, "columns": reader.columns, "events": self.events(has_times=True)}

    def _resume_reader(self, d: Any, columns: Any, *, has_events: bool) -> None:
        if self.reader.d is not None:
            if d != self.reader.d:
                raise InvalidValue("d", d, f"{self.reader.d}, as in the design")
        elif d is not None or (has_events and self.design.needs_d):
            self.reader.d = checks.whole("d", d, at_least=1, at_most=MOST_DIMENSIONS)
        if columns is not None and not (isinstance(columns, list) and d in (None, len(columns))):
            raise InvalidValue("columns", columns, "null, or a list with a name for each covariate")
        self.reader.columns = columns

    def resume(self, saved: Mapping[str, Any]) -> None:
        """Take in what `saved` once returned, checking each event."""
        self._resume_reader(saved["d"], saved["columns"], has_events=bool(saved["events"]))
        marks = set()
        for position, event in enumerate(saved["events"]):
            with blaming(position, event):
                self._enter(event)
                if event.get("mark") and event["event"] != "replay" and event["mark"] in marks:
                    raise InvalidInput("it repeats an earlier entry.")
                marks.add(event.get("mark"))
