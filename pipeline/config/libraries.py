"""What tells one state of an installed library from another, so that no stale result is reused.

A version number does not: a lab's own package may have none, or keep it through many changes.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import secrets
import sys
import warnings
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

import psutil

from fucbcore.base.files import state_of
from fucbcore.plugins.user_code import MOST_FILES_FOLLOWED, OURS
from pipeline.support.naming import digest

# Every cell runs on these. Their releases are numbered with care, and their files are many.
_KNOWN_BY_VERSION = ("numba", "numpy", "scipy")
_LARGEST_READ = 2**25  # bytes. A larger file goes by its size and the time of its last change
_CLOCK_SLACK_SECONDS = 1.5  # the system gives a process's start only to the second


def _roots(library: str) -> list[Path]:
    """Return the library's file or folders, without importing it."""
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(library):
            origin = [spec.origin] if spec.has_location and spec.origin else []
            return list(map(Path, spec.submodule_search_locations or origin))
    return []


def _files(root: Path) -> Iterator[Path]:
    if root.is_file():
        yield root
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        yield from filter(Path.is_file, (Path(folder, name) for name in sorted(names)))


@functools.cache
def _checksum(path: Path, state: tuple[int, int, int]) -> str:
    """Return a hash of a file, or its size and time if it is too large or cannot be read."""
    with contextlib.suppress(OSError):
        if state[0] <= _LARGEST_READ:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    return repr(state[:2])


@functools.cache
def _imports(path: Path, state: tuple[int, int, int]) -> frozenset[str]:
    """Return the top-level modules that a Python file imports anywhere."""
    names = set()
    with (
        contextlib.suppress(OSError, SyntaxError, ValueError),
        warnings.catch_warnings(action="ignore"),
    ):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return frozenset(name.partition(".")[0] for name in names)


def _loading_tokens(library: str) -> list[str]:
    """Return a random name for each of the library's modules, which lasts until it is reloaded."""
    loaded = (module for name, module in list(sys.modules.items()) if name.split(".")[0] == library)
    specs = filter(None, (getattr(module, "__spec__", None) for module in loaded))
    return sorted(vars(spec).setdefault("fucb_token", secrets.token_hex(8)) for spec in specs)


@functools.cache
def _examined(library: str) -> tuple[str, frozenset[str]]:
    """Return a digest of the library's files, and the modules into which it is followed."""
    files = [(root, path, state_of(path)) for root in _roots(library) for path in _files(root)]
    listing = [(path.relative_to(root).as_posix(), _checksum(path, at)) for root, path, at in files]
    sources = [(path, state) for _, path, state in files if path.suffix == ".py"]
    if len(sources) <= MOST_FILES_FOLLOWED:  # its code in memory is in the cell's fingerprint
        return digest(listing), frozenset(name for one in sources for name in _imports(*one))
    # If its files have changed since this process began, what is loaded may be older than they
    # are. Its results must then serve no other process.
    began = psutil.Process().create_time() + _CLOCK_SLACK_SECONDS
    has_changed = any(max(state[1:]) > began * 1e9 for _, _, state in files)
    return digest([listing, _loading_tokens(library) if has_changed else []]), frozenset()


@functools.cache
def release_of(library: str) -> str:
    """Return a library's version without its last part, which changes no result."""
    return ".".join(metadata.version(library).split(".")[:2])


def states_of(libraries: Iterable[str]) -> dict[str, str]:
    """Return a text for each library, and each that it imports, that changes if it does."""
    states: dict[str, str] = {}
    waiting = set(libraries)
    while waiting := waiting - {*states, *OURS, *sys.stdlib_module_names, "__main__"}:
        if (library := waiting.pop()) in _KNOWN_BY_VERSION:
            states[library] = metadata.version(library)
        else:
            states[library], imported = _examined(library)
            waiting |= imported
    return states


forget_libraries = _examined.cache_clear
