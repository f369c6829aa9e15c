"""Telling the user's code from ours, what it refers to, and whose fault an exception is."""

import builtins
import contextlib
import dis
import functools
import importlib
import itertools
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError, InvalidInput, raised

OURS = ("fucb", "fucbcore", "pipeline", "dashboards")
# A library with more Python files than this is too large to be followed through its own code.
MOST_FILES_FOLLOWED = 200
_LIBRARIES = [Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib", "platlib")]


def package_of(code: Any) -> str:
    """Return the name of the top-level module of a module, function, class or instance."""
    name = code.__name__ if isinstance(code, ModuleType) else getattr(code, "__module__", None)
    return str(name or type(code).__module__).partition(".")[0]


def is_foreign(code: Any) -> bool:
    """Return whether a module, function, class or instance comes from outside our packages."""
    return package_of(code) not in OURS


def location(name: str) -> Path | None:
    """Return the file or folder of a top-level module that has been imported."""
    module = sys.modules.get(name)
    folders, file = getattr(module, "__path__", None), getattr(module, "__file__", None)
    found = next(iter(folders), None) if folders is not None else file
    return Path(found).resolve() if found else None


@functools.cache
def is_installed(package: str) -> bool:
    """Return whether a package is ours, Python's or a library, and not the user's own files."""
    if package in OURS or package == "__main__":
        return package in OURS
    if (path := location(package)) is None:
        return package in sys.stdlib_module_names
    is_a_library = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(is_a_library) or any(path.is_relative_to(folder) for folder in _LIBRARIES)


@functools.cache
def is_small_library(package: str) -> bool:
    """Return whether an installed package may be a lab's own, which changes as users' code does."""
    if package in OURS or package in sys.stdlib_module_names or not (path := location(package)):
        return False
    return not any(itertools.islice(path.rglob("*.py"), MOST_FILES_FOLLOWED, None))


def foreign_parts(part: Any) -> Iterator[Any]:
    """Yield the user's components and functions in a component, itself included."""
    if isinstance(part, Component | FunctionType) and is_foreign(part):
        yield part
    if isinstance(part, Component):
        for value in part.given_arguments().values():
            yield from foreign_parts(value)


def names_of(parts: Iterable[Any]) -> str:
    """Return the names of some functions or of objects' classes, joined by "or"."""
    return " or ".join(dict.fromkeys(getattr(one, "__name__", type(one).__name__) for one in parts))


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all that are nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def closure_of(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _imported(function: FunctionType, name: str, level: int) -> ModuleType | None:
    try:
        return importlib.import_module("." * level + name, function.__globals__.get("__package__"))
    except Exception:  # the function itself will say why, if it gets that far
        return None


def references(function: FunctionType) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield what a function reads from outside itself, each with its dotted name.

    A name is followed through modules, so `np.random.rand` is one reference.
    """
    outer = vars(builtins) | function.__globals__
    scopes = {"LOAD_GLOBAL": outer, "LOAD_NAME": outer, "LOAD_DEREF": closure_of(function)}
    for code in codes_in(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                yield ("import",), _imported(function, step.argval, steps[position - 2].argval)
            elif step.argval in scopes.get(step.opname, ()):
                path, value = (step.argval,), scopes[step.opname][step.argval]
                for later in steps[position + 1 :]:
                    is_attribute = later.opname in ("LOAD_ATTR", "LOAD_METHOD")
                    if not (is_attribute and isinstance(value, ModuleType)):
                        break
                    path, value = (*path, later.argval), getattr(value, later.argval, None)  # type: ignore[assignment]
                yield path, value


def fields_read_by(formula: Any) -> frozenset[str]:
    """Return the attributes that a user's formula names, or any function of theirs that it calls.

    A helper of ours counts by its module's name, such as `outcomes`, and a remainder as `%`.
    """
    names: set[str] = set()
    waiting, met = [formula], set()
    while waiting:
        function = getattr(one := waiting.pop(), "py_func", one)
        if not isinstance(function, FunctionType) or function in met:
            continue
        met.add(function)
        if not is_foreign(function):
            names.add(function.__module__.rpartition(".")[2])
        elif function is formula or function is not one or not is_installed(package_of(function)):
            steps = (step for code in codes_in(function.__code__) for step in dis.Bytecode(code))
            for step in steps:
                if step.opname == "LOAD_ATTR" or (step.opname, step.argrepr) == ("BINARY_OP", "%"):
                    names.add(step.argval if step.opname == "LOAD_ATTR" else "%")
            waiting += [value for _, value in references(function)]
    return frozenset(names)


def blamed(error: BaseException) -> BaseException:
    """Return the error, made to name the user's method or function in which it arose, if it did."""
    if isinstance(error, InvalidInput):
        return error
    method, function, is_within = None, None, False
    for frame, line in traceback.walk_tb(error.__traceback__):
        owner, name = frame.f_locals.get("self"), frame.f_code.co_name
        # numba makes up frames with no module.
        package = str(frame.f_globals.get("__name__", "numba")).partition(".")[0]
        is_theirs = not is_installed(package) and name != "__init__"  # which a dataclass writes
        place = f"{name} (line {line})" if is_theirs else name
        if isinstance(owner, Component) and is_foreign(owner):
            if isinstance(error, NotImplementedError) and not is_theirs:
                return CodeError(f"{owner.name} must define `{name}`.")
            method = f"{owner.name}.{place}"
        elif is_theirs and is_within:
            function = function or place
        is_within |= package == "fucbcore"
    culprit = method or function
    return raised(culprit, error) if culprit else error
