"""Compilation, with a disk cache that cannot serve stale or swapped code.

numba's own cache misses edits to a callee in another file, and two processes that save different
signatures of one function can swap them. So the cache folder is named after every source file that
a kernel can depend on, each cached function has exactly one signature, and whatever contains code
from elsewhere is never saved.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.extending import is_jitted

from fucbcore.compiled.numba_internals import CPUDispatcher, options_of, type_named

PACKAGE = Path(__file__).resolve().parents[1]
# Every index is checked and every allocation is accounted for, at several times the cost.
CHECKED = os.environ.get("FUCB_CHECKED", "") not in ("", "0")

OPTIONS = {"error_model": "numpy", "boundscheck": CHECKED, "no_cfunc_wrapper": True}
F = TypeVar("F", bound=Callable[..., Any])

_compiling = threading.RLock()
_seconds_compiling = 0.0


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def hash_of_sources(package: Path, without: Collection[str] = ()) -> str:
    """Return a digest of a package's Python files, apart from those in some of its folders."""
    paths = (path.relative_to(package) for path in sorted(package.rglob("*.py")))
    kept = (path for path in paths if path.parts[0] not in without)
    return _digest([(path.as_posix(), (package / path).read_bytes()) for path in kept])


SOURCE_HASH = hash_of_sources(PACKAGE)
# No kernel is in these folders or imports from them, so an edit there need compile nothing anew.
WITHOUT_KERNELS = ("_compat", "allocator", "inference", "simulation", "theory")
_KERNEL_HASH = hash_of_sources(PACKAGE, WITHOUT_KERNELS)


def processor_name() -> str:
    return str(llvmlite.binding.get_host_cpu_name())


@functools.cache
def cache_folder() -> Path:
    """Return the folder of the compiled code for these sources, libraries and this processor."""
    root = os.environ.get("FUCB_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    root = root or os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fucb")
    # Nodes that share a home folder may differ in their processors.
    features = sorted(llvmlite.binding.get_host_cpu_features().items())
    versions = sys.version, numba.__version__, np.__version__
    # Unlike Path.expanduser, this does not raise for a user who has no home.
    return Path(os.path.expanduser(root)).absolute() / _digest(
        _KERNEL_HASH, CHECKED, versions, features, processor_name()
    )


def _is_ours(function: Any) -> bool:
    """Return whether all of a function's code is in the files that name the cache folder."""
    package, _, module = str(function.__module__).partition(".")
    is_followed = package == "fucbcore" and module.partition(".")[0] not in WITHOUT_KERNELS
    return is_followed and getattr(function, "all_ours", True)


def _counts_references(function: Any) -> bool:
    """Return whether numba must count references to arrays in this function.

    Counting costs more than the work, but numba needs it to make or return an array.
    """
    is_foreign = not function.__module__.startswith("fucbcore.")
    return is_foreign or hasattr(function, "makes_arrays")


class Helper(CPUDispatcher):
    """A compiled function that other compiled code calls.

    It is compiled with no entry for Python, so numba's own call of it from Python would crash.
    """

    call_from_python: ClassVar[Callable[[Any, tuple[Any, ...]], Any]]  # `python_calls.py` sets it

    def __call__(self, *arguments: Any) -> Any:
        return Helper.call_from_python(self, arguments)

    def __reduce__(self) -> Any:
        home = vars(sys.modules[self.__module__]) if _is_ours(self) else {}
        remade = _jit, (self.py_func, options_of(self)["forceinline"])
        return self.__name__ if home.get(self.__name__) is self else remade


@functools.cache
def _jit(function: Any, forceinline: bool) -> Any:
    options = OPTIONS | {"forceinline": forceinline, "no_cpython_wrapper": True, "nopython": True}
    options["_nrt"] = _counts_references(function)
    options["boundscheck"] = CHECKED or not function.__module__.startswith("fucbcore.")
    return Helper(function, targetoptions=options)


def device(function: F) -> F:
    """Make a function callable from compiled code."""
    return _jit(function, False)


def inline(function: F) -> F:
    """Make a small function callable from compiled code, and have every caller absorb it."""
    return _jit(function, True)


@contextlib.contextmanager
def _timed() -> Iterator[None]:
    global _seconds_compiling
    start = time.thread_time()
    try:
        yield
    finally:
        _seconds_compiling += time.thread_time() - start


def working_time() -> float:
    """Return this thread's CPU time, less what compiling and loading the cache took."""
    return time.thread_time() - _seconds_compiling


def _compile(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    """Compile a function for one signature, through the disk cache if its code is all ours."""
    with _compiling, _timed():
        if _is_ours(function):
            folder = cache_folder() / function.__qualname__
            # A damaged file is removed and rebuilt. An unwritable or full disk costs only the
            # cache.
            for _attempt in range(2):
                outer, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
                try:
                    folder.mkdir(parents=True, exist_ok=True)
                    if os.access(folder, os.W_OK):
                        return numba.njit(signature, cache=True, **options)(function)
                except Exception:  # unpickling a damaged file can raise anything
                    shutil.rmtree(folder, ignore_errors=True)
                finally:
                    numba.config.CACHE_DIR = outer
        return numba.njit(signature, **options)(function)


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function of arrays for Python callers, at its first call.

    It runs without the interpreter's lock, since it may call a user's formula that never ends.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = functools.cache(lambda: _compile(function, signature, OPTIONS | {"nogil": True}))
        return functools.wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate


def _type_of(kind: Any) -> Any:
    if isinstance(kind, str):
        return type_named(kind)
    return kind if isinstance(kind, numba.types.Type) else kind.layout


@functools.cache
def entry(function: F, result: str, *arguments: Any) -> F:
    """Compile a function for Python callers. A type is a struct, a layout or text like "f8"."""
    signature = _type_of(result)(*map(_type_of, arguments))
    return _compile(
        function, signature, OPTIONS | {"nogil": True, "_nrt": _counts_references(function)}
    )


def _compiled_part(value: Any) -> Any:
    if not isinstance(value, FunctionType):
        return value
    return _jit(value, not hasattr(value, "kept_apart"))


class _Part:
    """A factory's argument as numba sees it. numba keys its cache on the pickled closure."""

    def __init__(self, value: Any) -> None:
        is_function = isinstance(value, FunctionType) or is_jitted(value)
        self.name = f"{value.__module__}.{value.__qualname__}" if is_function else str(value)
        self.is_ours = not is_function or _is_ours(value)
        self._numba_type_ = numba.typeof(_compiled_part(value))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (self.name,)


def factory(make: F) -> F:
    """Decorate a function that takes formulas, layouts and whole numbers, and returns a function.

    The returned function is its product. The formulas are inlined into the product, which is made,
    compiled and cached once for each set of arguments. This is how one algorithm serves every
    functional and policy with no call in its loop.
    """

    @functools.cache
    def made(*values: Any) -> Any:
        parts = [value if isinstance(value, int) else _Part(value) for value in values]
        product = make(*parts)
        names = [getattr(part, "name", part) for part in parts]
        product.__qualname__ = (
            f"{product.__name__}_{_digest(product.__module__, make.__name__, names)}"
        )
        product.all_ours = all(getattr(part, "is_ours", True) for part in parts)
        return product

    return cast(F, functools.wraps(make)(made))


def makes_arrays(function: F) -> F:
    """Mark one of our compiled functions that makes an array or returns one."""
    vars(function)["makes_arrays"] = True
    return function


def kept_apart(function: F) -> F:
    """Mark a factory's product that is too large to be inlined into another."""
    vars(function)["kept_apart"] = True
    return function
