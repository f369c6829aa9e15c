"""A cell's simulation as bytes for a worker, with the user's code as it is in this process."""

import contextlib
import sys
import uuid
import weakref
from collections.abc import Collection

import cloudpickle

from fucbcore.base.errors import CodeError
from pipeline.config import plugins
from pipeline.config.cells import Cell
from pipeline.run.worker import Job
from pipeline.support.errors import with_kind

_POPULATION_NAMES: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()


def pickled(value: object, packages: Collection[str]) -> bytes:
    """Pickle a value, including any code from `packages`, a script or a notebook.

    All other code is pickled by its name only.
    """
    with contextlib.ExitStack() as stack:
        for name in {*packages} & {*sys.modules} - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(value)


def job_of(cell: Cell) -> Job:
    """Return a cell in the form that is sent to a worker, or raise `CodeError`."""
    population = _POPULATION_NAMES.setdefault(cell.simulation.population, uuid.uuid4().hex)
    # A module in memory may differ from its file. But code that reads files must find its own.
    with contextlib.suppress(Exception):  # pickling the user's objects can raise anything
        if not cell.user_code.obstacle:
            whole = pickled(cell.simulation, cell.user_code.packages)
            return Job(whole, cell.seed, (), plugins.code_hash(()), cell.modules, population)
    try:
        named = pickled(cell.simulation, ())
    except Exception as error:
        raise CodeError(
            f"{cell.user_classes} cannot be sent to a worker ({with_kind(error)}). Make what it "
            "refers to within its methods, or use backend=serial."
        ) from None
    return Job(named, cell.seed, cell.modules, plugins.code_hash(cell.modules), (), population)


def can_be_sent(cell: Cell) -> bool:
    try:
        job_of(cell)
    except CodeError:
        return False
    return True
