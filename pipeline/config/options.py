"""The settings that hold for a whole command."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fucbcore.base import checks
from fucbcore.base.components import Component
from fucbcore.base.errors import InvalidInput, InvalidValue
from pipeline.config.components import construct
from pipeline.config.hydra.grid import Composed
from pipeline.support.errors import CommandError

KEYS = (
    "backend",
    "limits",
    "output",
    "dry_run",
    "skip_invalid",
    "trace",
    "worst_case_over",
    "tracking",
    "debug",
    "report",
    "chdir",
)
# Keys that a config written for the first release lacks.
LATER = {"debug": False, "report": True, "chdir": False}
_RAY_SESSION = re.compile(r"session_\d{4}-\d\d-\d\d_[\d_-]+")


class Backend(Component):
    """The keys of `backend`, which say where the tasks run."""

    kind: str
    workers: int | None = None
    address: str = "auto"
    patience: float = 30

    def validate(self) -> None:
        checks.one_of("kind", self.kind, ["auto", "ray", "cluster", "serial"])
        if self.workers is not None:
            self._store(workers=checks.whole("workers", self.workers, at_least=1, at_most=4096))
        checks.number("patience", self.patience, at_least=0)
        if not isinstance(self.address, str) or self.address in ("", "local"):
            raise InvalidValue("address", self.address, "auto, or host:port of the cluster's head")


class Limits(Component):
    """The keys of `limits`, beyond which a sweep is refused."""

    cells: int
    cpu_hours: float
    replication_hours: float
    memory_gb: float | None

    def validate(self) -> None:
        checks.whole("cells", self.cells, at_least=1)
        checks.number("cpu_hours", self.cpu_hours, above=0)
        checks.number("replication_hours", self.replication_hours, above=0)
        if self.memory_gb is not None:
            checks.number("memory_gb", self.memory_gb, above=0)


class Options(Component):
    """The checked settings that all cells of a command share."""

    backend: Backend
    limits: Limits
    output: Any
    dry_run: bool
    skip_invalid: bool
    trace: bool
    worst_case_over: str | None
    tracking: bool
    debug: bool = False
    report: bool = True
    chdir: bool = False  # Hydra's hydra.job.chdir
    program: str = "fucb sweep"  # with its arguments, for the record
    arguments: Sequence[str] = ()

    def validate(self) -> None:
        for key in ("dry_run", "skip_invalid", "trace", "tracking", *LATER):
            checks.flag(key, getattr(self, key))
        if type(self.output) not in (str, int) or self.output == "":
            raise InvalidValue("output", self.output, "the path of a folder")
        self._store(output=Path(os.path.expanduser(str(self.output))).resolve())
        if any(_RAY_SESSION.fullmatch(part) for part in self.output.parts):
            raise InvalidValue(
                "output",
                str(self.output),
                "outside Ray's temporary folder, which is deleted. Under ray job submit, give an "
                "absolute path on a disk of the head that lasts",
            )


def read_options(
    composed: Sequence[Composed], arguments: Sequence[str] = (), program: str = "fucb sweep"
) -> Options:
    """Return the settings of the whole command, and refuse any that differ between cells."""
    values: dict[str, Any] = {key: composed[0].config.get(key) for key in KEYS}
    for key, value in values.items():
        if any(cell.config.get(key) != value for cell in composed):
            raise CommandError(f"{key} holds for the whole command, so it cannot be swept.")
    try:
        values["backend"] = construct("backend", Backend, values["backend"])
        values["limits"] = construct("limits", Limits, values["limits"])
        values |= {key: composed[0].config.get(key, usual) for key, usual in LATER.items()}
        if values["debug"] is True:
            values["backend"] = Backend(kind="serial")
        return Options(**values, program=program, arguments=arguments)
    except InvalidInput as error:
        raise CommandError(str(error)) from None
