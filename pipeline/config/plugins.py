"""The code that a cell's results depend on: ours, and the user's own modules."""

import dataclasses
import functools
import hashlib
import shutil
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from fucbcore.compiled.cache import CHECKED, PACKAGE, SOURCE_HASH

OURS = ("fucbcore", "pipeline", "dashboards")
# The files of this package that decide seeds, populations and stored traces.
_SHAPES_RESULTS = ("config/cells.py", "config/sources.py", "run/inspection.py", "trial/study.py")
_PIPELINE = Path(__file__).resolve().parents[1]
_LIBRARIES = [Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib", "platlib")]


def _origins(part: Any) -> Iterable[str]:
    if isinstance(part, FunctionType):
        yield part.__module__
    elif dataclasses.is_dataclass(part):
        yield from (cls.__module__ for cls in type(part).__mro__[:-1])
        for value in vars(part).values():
            yield from _origins(value)


def location(name: str) -> Path | None:
    """The file or folder of a top-level module."""
    module = sys.modules.get(name)
    folders, file = getattr(module, "__path__", None), getattr(module, "__file__", None)
    found = next(iter(folders), None) if folders is not None else file
    return Path(found).resolve() if found else None


def _is_library(name: str) -> bool:
    path = location(name)
    return path is None or any(path.is_relative_to(folder) for folder in _LIBRARIES)


@functools.cache
def _with_helpers(names: frozenset[str]) -> tuple[str, ...]:
    """These modules and every other loaded one that lies beside them, which they may be using."""
    homes = {path.parent for name in names if not _is_library(name) and (path := location(name))}
    loaded = {
        name
        for name, m in list(sys.modules.items())
        if "." not in name and isinstance(m, ModuleType)
    }
    beside = {
        name for name in loaded if homes and (path := location(name)) and path.parent in homes
    }
    return tuple(sorted((names | beside) - {*OURS, "__main__", "__mp_main__"}))


def user_modules(simulation: Any) -> tuple[str, ...]:
    names = {origin.partition(".")[0] for origin in _origins(simulation)}
    return _with_helpers(frozenset(names - {*OURS, *sys.stdlib_module_names}))


@functools.cache
def code_hash(modules: tuple[str, ...]) -> str:
    """Names the simulation code. NumPy counts, since its random streams may change by release."""
    digest = hashlib.sha256(f"{SOURCE_HASH} {np.__version__.rsplit('.', 1)[0]}".encode())
    digest.update(b"checked" * CHECKED)  # or a stored run would pass for a checked one
    for name in _SHAPES_RESULTS:
        digest.update((_PIPELINE / name).read_bytes())
    for name in modules:
        __import__(name)
        if path := location(name):
            for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
                digest.update(
                    repr((file.relative_to(path.parent).as_posix(), file.read_bytes())).encode()
                )
    return digest.hexdigest()[:16]


def locations(modules: Iterable[str]) -> list[Path]:
    """All that a worker must be able to import."""
    theirs = (path for name in sorted(set(modules)) if (path := location(name)))
    return [PACKAGE, _PIPELINE, *theirs]


def stage(modules: Iterable[str], folder: Path) -> None:
    """Copy the code for a cluster, without the compiled leftovers that could be stale."""
    for path in locations(modules):
        if path.is_dir():
            shutil.copytree(
                path, folder / path.name, ignore=shutil.ignore_patterns("__pycache__", ".*")
            )
        else:
            shutil.copy(path, folder)
