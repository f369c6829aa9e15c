"""The record of an experiment: what happened in which order, and where each subject stands."""

import dataclasses
import secrets
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.inference.experiment import Assigned

Id = str | int


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_mark() -> str:
    """Return a random name for an event, which tells it from its twin in another allocator."""
    return secrets.token_hex(6)


def checked_id(given: Any) -> Id:
    """Return a subject's id as a string or a whole number, or refuse it."""
    value = checks.plain(given)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # as a data frame's row of numbers has it
    is_too_long = isinstance(value, int) and abs(value) > 1e308
    if isinstance(value, bool) or not isinstance(value, Id) or value == "" or is_too_long:
        raise InvalidValue("id", given, "a string or a whole number")
    return value


@dataclasses.dataclass(eq=False)
class Subject:
    """One subject, as they now stand. With no `chance` it is past data, and was not assigned.

    `shown` is its covariates as they are logged.
    """

    point: Array
    shown: Any
    arm: int
    chance: float | None = None
    id: Id | None = None
    outcome: float | None = None
    observed_at: int | None = None  # the place of the entry whose outcome stands
    is_withdrawn: bool = False

    @property
    def is_awaited(self) -> bool:
        return self.outcome is None and not self.is_withdrawn

    @property
    def kind(self) -> tuple[bytes, int]:
        """What subjects without ids are matched by: their point and their arm."""
        return (self.point + 0.0).tobytes(), self.arm


class Entry(NamedTuple):
    """One event that concerns one subject."""

    event: str  # assign, observe, correct or withdraw
    subject: Subject
    y: float | None
    time: str | None
    mark: str | None = None


class Replayed(NamedTuple):
    """A table of subjects who came with their outcomes.

    `shown` has their covariates as they are logged, or is None if those are their points.
    """

    rows: Assigned
    shown: list[Any] | None
    time: str | None
    mark: str | None = None


class Ledger:
    """All entries in their order, and what follows from them for each subject and arm."""

    def __init__(self, arms: int) -> None:
        self.entries: list[Entry | Replayed] = []
        self.subjects: list[Subject] = []  # those who were assigned one at a time
        self.by_id: dict[str, Subject] = {}  # as text, since a file may turn 7 into "7"
        self.past = 0
        self.given, self.answered = np.zeros((2, arms), dtype=np.int64)
        self._nameless: dict[tuple[bytes, int], deque[Subject]] = defaultdict(deque)
        self._named: dict[tuple[bytes, int], Id] = {}

    def find(self, given: Any) -> Subject:
        """Return the subject with this id, or refuse if there is none or they have withdrawn."""
        if (subject := self.by_id.get(str(checked_id(given)))) is None:
            raise InvalidValue("id", given, "the id of a subject who has been assigned")
        if subject.is_withdrawn:
            raise InvalidInput(f"The subject with id={given!r} has been withdrawn.")
        return subject

    def match(self, probe: Subject) -> Subject:
        """Return the longest awaited subject with the probe's covariates and arm.

        If there is none, the probe itself is returned, as past data.
        """
        if waiting := self._nameless.get(probe.kind):
            return waiting[0]
        if (known := self._named.get(probe.kind)) is not None:
            raise InvalidInput(
                f"These are the covariates and arm of the subject with id={known!r}. Give the "
                "outcome with its id, so that it cannot count twice."
            )
        return probe

    def add(self, entry: Entry | Replayed) -> None:
        if isinstance(entry, Replayed):
            counts = np.bincount(entry.rows.arm, minlength=len(self.given))
            self.given += counts
            self.answered += counts
        elif entry.event == "assign":
            self._enrol(entry.subject)
        elif (subject := entry.subject).chance is None:
            subject.outcome, subject.observed_at = entry.y, len(self.entries)
            self.past += 1
        else:
            self.answered[subject.arm] += (entry.y is not None) - (subject.outcome is not None)
            subject.outcome, subject.is_withdrawn = entry.y, entry.event == "withdraw"
            if entry.event == "observe":
                subject.observed_at = len(self.entries)
                if subject.id is None:
                    self._nameless[subject.kind].popleft()
        self.entries.append(entry)

    def _enrol(self, subject: Subject) -> None:
        self.subjects.append(subject)
        self.given[subject.arm] += 1
        if subject.id is None:
            self._nameless[subject.kind].append(subject)
        else:
            self.by_id[str(subject.id)], self._named[subject.kind] = subject, subject.id

    def until(self, count: int) -> "Ledger":
        """Return the ledger as it stood after that many entries. This one is of no
        use afterwards.
        """
        earlier = Ledger(len(self.given))
        for subject in self.subjects:
            subject.outcome, subject.observed_at, subject.is_withdrawn = None, None, False
        for entry in self.entries[:count]:
            earlier.add(entry)
        return earlier

    def rows(self, labels: Sequence[Any], *, has_chances: bool) -> Iterator[dict[str, Any]]:
        """Yield a dict for each subject who was assigned singly."""
        for entry in self.entries:
            if isinstance(entry, Entry) and entry.event == "assign":
                subject, at = entry.subject, entry.subject.observed_at
                status = "awaited" if subject.is_awaited else "observed"
                yield {
                    "id": subject.id,
                    "x": subject.shown.copy(),
                    "arm": labels[subject.arm],
                    "probability": subject.chance if has_chances else None,
                    "y": subject.outcome,
                    "status": "withdrawn" if subject.is_withdrawn else status,
                    "assigned": entry.time,
                    "observed": None if subject.outcome is None else self.entries[at or 0].time,
                }

    def replays(self) -> Iterator[Assigned]:
        return (entry.rows for entry in self.entries if isinstance(entry, Replayed))

    def assigned(self, d: int) -> tuple[Assigned, list[Any]]:
        """Return all who were assigned and have not withdrawn, and their covariates as logged."""
        kept = [subject for subject in self.subjects if not subject.is_withdrawn]
        singles = Assigned(
            np.reshape([subject.point for subject in kept], (len(kept), d)),
            np.array([subject.arm for subject in kept], dtype=np.int64),
            np.array([subject.outcome for subject in kept], dtype=float),
            np.array([subject.chance for subject in kept], dtype=float),
        )
        shown = [subject.shown for subject in kept]
        for entry in self.entries:
            if isinstance(entry, Replayed):
                shown += entry.shown or entry.rows.x.tolist()
        return Assigned(*map(np.concatenate, zip(singles, *self.replays(), strict=True))), shown

    def awaited(self, held_back: int) -> tuple[list[Array], Keys]:
        """Return the points and arms of the subjects whose outcome the policy has not yet seen.

        They include the last `held_back` of those who were replayed.
        """
        pairs = [(subject.point, subject.arm) for subject in self.subjects if subject.is_awaited]
        for rows in reversed(list(self.replays())):
            start = max(len(rows.arm) - held_back, 0)
            pairs += zip(rows.x[start:], rows.arm[start:], strict=True)
            held_back -= len(rows.arm) - start
        return [point for point, _ in pairs], np.array([arm for _, arm in pairs], dtype=np.int64)
