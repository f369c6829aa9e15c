"""As much of a cell as its summary needs, in a form that can go to a worker."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from fucbcore.simulation import Simulation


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
