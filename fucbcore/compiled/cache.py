"""Compilation, with a disk cache that cannot serve stale or swapped code.

numba's own cache misses edits to a callee in another file, and two processes that save different
signatures of one function can swap them. So the cache folder is named after every source file of
this package, each cached function has exactly one signature, and whatever contains code from
outside the package is never saved.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

PACKAGE = Path(__file__).resolve().parents[1]
# Stands in a template's module for a name that `bind` fills in.
SLOT: Any = None

_compiling = threading.RLock()
_seconds_compiling = 0.0


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


SOURCE_HASH = _digest(
    [(p.relative_to(PACKAGE).as_posix(), p.read_bytes()) for p in sorted(PACKAGE.rglob("*.py"))]
)


@functools.cache
def cache_folder() -> Path:
    root = os.environ.get("FUCB_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    root = root or os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fucb")
    # Nodes that share a home folder may differ in their processors.
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features()
    versions = sys.version, numba.__version__, np.__version__
    # Unlike Path.expanduser, this does not raise for a user who has no home.
    return Path(os.path.expanduser(root)).absolute() / _digest(
        SOURCE_HASH, versions, sorted(processor[1].items()), processor[0]
    )


def _jit(function: Callable[..., Any], *, forceinline: bool) -> Any:
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=forceinline, **options)(function)


@functools.cache
def device(function: Callable[..., Any]) -> Any:
    """Make a function callable from compiled code."""
    return _jit(function, forceinline=False)


@functools.cache
def inline(function: Callable[..., Any]) -> Any:
    """Like `device`, for the small functions that a loop must absorb to run fast."""
    return _jit(function, forceinline=True)


@contextlib.contextmanager
def _timed() -> Iterator[None]:
    global _seconds_compiling
    start = time.thread_time()
    try:
        yield
    finally:
        _seconds_compiling += time.thread_time() - start


def working_time() -> float:
    """This thread's CPU time, less what compiling and loading the cache took."""
    return time.thread_time() - _seconds_compiling


def _compile(compiler: Any, function: Any, signature: str, *, save: bool) -> Any:
    with _compiling, _timed():
        if save:
            folder = cache_folder() / function.__qualname__
            # A damaged file is removed and rebuilt. An unwritable or full disk costs only the
            # cache.
            for _attempt in range(2):
                outer, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
                try:
                    folder.mkdir(parents=True, exist_ok=True)
                    if os.access(folder, os.W_OK):
                        return compiler(signature, cache=True, error_model="numpy")(function)
                except Exception:  # unpickling a damaged file can raise anything
                    shutil.rmtree(folder, ignore_errors=True)
                finally:
                    numba.config.CACHE_DIR = outer
        return compiler(signature, error_model="numpy")(function)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function of this package for Python callers, at its first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = functools.cache(lambda: _compile(numba.njit, function, signature, save=True))
        return functools.wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate


def _is_ours(function: Any) -> bool:
    return function.__module__.startswith("fucbcore.") and getattr(function, "all_ours", True)


@functools.cache
def bind(template: Any, **slots: Any) -> Any:
    """A copy of `template` with its `SLOT` names filled in, and a name that says with what."""
    formulas = {name: part for name, part in slots.items() if isinstance(part, FunctionType)}
    origins = {name: (part.__module__, part.__qualname__) for name, part in formulas.items()}
    name = f"{template.__name__}_{_digest(template.__module__, slots | origins)}"
    scope = template.__globals__ | slots | {key: inline(f) for key, f in formulas.items()}
    copy: Any = FunctionType(template.__code__, scope, name)
    copy.__qualname__, copy.all_ours = name, all(map(_is_ours, formulas.values()))
    return copy


@functools.cache
def c_function(function: Any, signature: str) -> Any:
    """Kernels call the result by its `.address`, and Python by its `.ctypes`.

    So a new functional or policy compiles its own few lines, and no engine.
    """
    return _compile(numba.cfunc, function, signature, save=_is_ours(function))


def specialise(template: Any, signature: str, **slots: Any) -> Any:
    return c_function(bind(template, **slots), signature)
