"""A digest of the user's code as it is now in memory, with all that it refers to."""

import functools
import hashlib
import pickle
import re
import sys
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from fucbcore.base.components import Component
from fucbcore.compiled.numba_internals import is_known_to_numba, options_of
from fucbcore.plugins.user_code import (
    closure_of,
    codes_in,
    is_installed,
    is_small_library,
    package_of,
    references,
)

# Through these, code reads what is not in memory.
_OUTSIDE_PACKAGES = {
    "_io", "configparser", "ftplib", "glob", "gzip", "h5py", "http", "httpx", "importlib",
    "inspect", "io", "mmap", "nt", "os", "pathlib", "pkgutil", "posix", "requests", "shelve",
    "socket", "sqlite3", "subprocess", "sys", "tarfile", "urllib", "zipfile",
}  # fmt: skip
_OUTSIDE_NAMES = re.compile(
    r"open|eval|exec|globals|input|__import__|get_ipython|load|loadtxt|loadmat|load_model"
    r"|genfromtxt|fromfile|memmap|(read|scan)_\w+|CDLL|LoadLibrary|load_library"
)
_EVALUATORS = re.compile("eval|exec|globals|input|__import__|get_ipython")
# What Python itself keeps in a class or module, which says nothing of its results.
_BOOKKEEPING = re.compile(
    r"__(annotations|builtins|cached|dataclass_\w+|dict|doc|file|firstlineno|loader|match_args|path"
    r"|replace|repr|slotnames|spec|static_attributes|warningregistry|weakref)__|_abc_impl"
)


class Fingerprint(NamedTuple):
    """A digest of some code and all that it refers to, or the `obstacle` to having one.

    `packages` are the user's own that were met, and `libraries` the installed ones. `scripts` names
    the files and notebook cells of the functions that are in no module. `in_memory` is a digest of
    all that could be followed, which is there even if there is an obstacle.
    """

    digest: str | None
    obstacle: str | None
    packages: frozenset[str]
    scripts: frozenset[str] = frozenset()
    libraries: frozenset[str] = frozenset()
    in_memory: str = ""


def _contents(holder: Any) -> dict[str, Any]:
    return {k: v for k, v in sorted(vars(holder).items()) if not _BOOKKEEPING.fullmatch(k)}


def _is_importable(code: Any) -> bool:
    return "<" not in code.__qualname__


class _Part(NamedTuple):
    """A module, class or function of a small library, its digest, and the readers that it uses."""

    value: Any  # held, so that no other object takes its id
    digest: str
    readers: list[str]


class _Describer(pickle.Pickler):
    """Pickles code by what it does, where pickle would give only its name.

    Installed libraries go by their names, apart from those that are being `followed`. Each part of
    a small library gets a describer of its own. These share the `described` parts, or else
    libraries that use each other would be walked once for every path between them.
    """

    def __init__(
        self, followed: frozenset[str] = frozenset(), described: dict[int, _Part] | None = None
    ) -> None:
        self._followed, self._described = followed, {} if described is None else described
        self.hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self.hash.update), protocol=4)
        self.fast = True  # or equal values would differ by which of them are one object
        self.obstacles: list[str] = []
        self.readers: list[str] = []  # the functions among those that read files
        self.packages: set[str] = set()
        self.scripts: set[str] = set()
        self.libraries: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, value: Any) -> Any:
        """Return what stands for a value in the digest, or None to have it pickled as usual."""
        if value is sys.modules:  # it leads to all that happens to have been imported
            return "sys.modules"
        if type(value) in (str, int, float, bytes, tuple, list, dict):
            return None
        if value is np.random.mtrand._rand:  # every law of scipy.stats holds it
            return "NumPy's global generator"
        if isinstance(value, set | frozenset):
            return "set", sorted(value, key=repr)
        if id(value) in self._seen:
            return "seen", self._seen[id(value)][0]
        described = self._code(value) or self._wrapper(value)
        if described:
            self._seen[id(value)] = len(self._seen), value
        return described

    def digest_of(self, value: Any) -> str:
        try:
            self.dump(value)
        except Exception as error:  # the user's objects can raise anything, and may hold themselves
            self.obstacles.append(f"refers to something that cannot be compared ({error})")
        return self.hash.hexdigest()[:16]

    def _note_use(self, name: str, where: str = "") -> None:
        """Note a function through which code reads what is not in memory."""
        self.obstacles.append(f"uses {name}{where}")
        if not _EVALUATORS.fullmatch(name):
            self.readers.append(name)

    def _goes_by_name(self, package: str) -> bool:
        return is_installed(package) and package not in self._followed

    def _installed(self, value: Any, name: str) -> tuple[str, ...]:
        """Return the name of something that is installed, and its library's state."""
        package = package_of(value)
        self.libraries.add(package)
        if package in _OUTSIDE_PACKAGES:
            self.obstacles.append(f"uses {package}")
        if package != "fucbcore" and _OUTSIDE_NAMES.fullmatch(name):
            self._note_use(name)
        version = str(getattr(sys.modules.get(package), "__version__", ""))
        if not is_small_library(package):
            return package, name, version
        # It may have been reloaded, or had a setting changed. Most libraries use `os` or `sys`
        # somewhere, so of its obstacles only the reading of files counts.
        if id(value) not in self._described:
            inner = _Describer(self._followed | {package}, self._described)
            digest = inner.digest_of(value)
            self._described[id(value)] = _Part(value, digest, list(dict.fromkeys(inner.readers)))
        part = self._described[id(value)]
        for reader in part.readers:
            self._note_use(reader, f" in the library {package}")
        return package, name, version, part.digest

    def _code(self, value: Any) -> Any:
        """Return what stands for a module, class or function, or None for any other value."""
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, shape
        if isinstance(value, ModuleType):
            if self._goes_by_name(package_of(value)):
                return self._installed(value, value.__name__)
            self.packages.add(package_of(value))
            return "module", _contents(value)
        if not (callable(value) and isinstance(getattr(value, "__qualname__", None), str)):
            return None
        owner = getattr(value, "__self__", None)
        if owner is not None and not isinstance(owner, ModuleType):
            return "method", value.__name__, owner
        if self._goes_by_name(package_of(value)) and _is_importable(value):
            return self._installed(value, value.__qualname__)
        met = self.libraries if self._goes_by_name(package_of(value)) else self.packages
        if package_of(value) in sys.modules:  # a named tuple makes one up for its constructor
            met.add(package_of(value))
        if isinstance(value, type):
            return "class", value.__qualname__, value.__bases__, _contents(value)
        return self._function(value) if isinstance(value, FunctionType) else None

    def _function(self, function: FunctionType) -> Any:
        """Return a function's code and all that it reads from outside itself."""
        read = list(references(function))
        if package_of(function) == "__main__":
            self.scripts.add(function.__code__.co_filename)
        if not self._goes_by_name(package_of(function)):
            named = {path[-1] for path, _ in read}
            attributes = {name for code in codes_in(function.__code__) for name in code.co_names}
            for name in sorted(filter(_OUTSIDE_NAMES.fullmatch, attributes - named)):
                self._note_use(name)
            if is_known_to_numba(function):
                self.obstacles.append(f"extends numba with {function.__name__}")
        scope = function.__globals__ | closure_of(function)
        for module in (scope.get(path[0]) for path, _ in read if len(path) > 1):
            if package_of(module) in _OUTSIDE_PACKAGES:
                self.obstacles.append(f"uses {package_of(module)}")
            elif self._goes_by_name(package_of(module)):
                self.libraries.add(package_of(module))
            else:
                self.packages.add(package_of(module))
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, read, vars(function)

    def _wrapper(self, value: Any) -> Any:
        """Return what a component, a property or another wrapper holds, or else None."""
        if isinstance(value, Component):
            return type(value), value.given_arguments(), value.other_attributes()
        if is_jitted(value):
            return value.py_func, options_of(value)
        if isinstance(value, property):
            return "property", value.fget
        if isinstance(value, functools.cached_property):
            return "property", value.func
        if isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            return type(value).__name__, value.__wrapped__
        if isinstance(value, MappingProxyType):
            return "mapping", dict(value)
        return type(value).__name__ if type(value).__name__.endswith("_descriptor") else None


def fingerprint(value: Any) -> Fingerprint:
    """Return a digest of a value and of all the code and data that it refers to."""
    describer = _Describer()
    in_memory = describer.digest_of(value)
    obstacle = next(iter(describer.obstacles), None)
    return Fingerprint(
        digest=None if obstacle else in_memory,
        obstacle=obstacle,
        packages=frozenset(describer.packages),
        scripts=frozenset(describer.scripts),
        libraries=frozenset(describer.libraries),
        in_memory=in_memory,
    )
