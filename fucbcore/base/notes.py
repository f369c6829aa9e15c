"""Remarks on a result, each with a kind, so that none is ever found again by its wording."""

import enum
from typing import Any, Self


class NoteKind(enum.StrEnum):
    UNMET_ASSUMPTION = "unmet assumption"  # why a bound, a rate or a verdict is missing
    EXAMINED = "examined"  # how far a limit was followed
    WITHHELD = "withheld"  # why a limit or a verdict is withheld, and what would settle it
    SKEWED = "skewed"  # the replications may miss rare, costly runs
    PRECISION_MISSED = "precision missed"
    DATA_WARNING = "data warning"  # something in a trial's file may make its findings wrong


class Note(str):
    """A sentence for the user, which also knows its `kind`. Joining it to text drops the kind."""

    kind: NoteKind

    def __new__(cls, kind: NoteKind | str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.kind = NoteKind(kind)
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.kind, str(self)


def data_warning(text: str) -> Note:
    """Return a warning about a trial's file, as a line of the account of what was read."""
    return Note(NoteKind.DATA_WARNING, f"Warning: {text}")


def unmet_assumption(text: str) -> Note:
    return Note(NoteKind.UNMET_ASSUMPTION, text)
