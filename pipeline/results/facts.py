"""As much of a cell and of its bounds as a summary needs, in forms that can be sent or stored."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from fucbcore.base.notes import Note
from fucbcore.simulation import Simulation
from fucbcore.theory.bounds import Bounds


class Summarised(Protocol):
    """What a summary reads of a `Cell`, or of the `CellFacts` that stand for one."""

    @property
    def simulation(self) -> Simulation: ...
    @property
    def horizons(self) -> tuple[int, ...]: ...
    @property
    def precision(self) -> float | None: ...
    @property
    def parameters(self) -> Mapping[str, Any]: ...
    @property
    def config(self) -> Mapping[str, Any]: ...
    @property
    def code(self) -> str: ...
    @property
    def user_classes(self) -> str: ...


class CellFacts(NamedTuple):
    """A cell without its source, whose `parameters` and `config` have only the keys needed."""

    simulation: Simulation
    horizons: tuple[int, ...]
    precision: float | None
    parameters: Mapping[str, Any]
    config: Mapping[str, Any]
    code: str
    user_classes: str


class BoundFacts(NamedTuple):
    """What a row of `exponents` reads of `Bounds`, in values that JSON can hold.

    A worst case takes them from one of its cells, so that the driver need not examine the model.
    """

    rates: Mapping[str, float | None]
    two_arm_rate: float | None
    rate_log_power: float
    is_fallback: bool
    holder: float | None
    margin: float | None
    kinds_and_texts: Sequence[Sequence[str]]

    @classmethod
    def of(cls, bounds: Bounds) -> "BoundFacts":
        notes = [[str(note.kind), str(note)] for note in bounds.notes]
        return cls._make([*(getattr(bounds, name) for name in cls._fields[:-1]), notes])

    @property
    def notes(self) -> list[Note]:
        return [Note(kind, text) for kind, text in self.kinds_and_texts]
