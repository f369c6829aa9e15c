"""Serving the old names of a package from its table.

Each entry of a table leads from an old name to what serves it today:

    "pkg.old": "pkg.new"                        the old module is the new one, as one object
    "pkg.old:Name": "pkg.new:Other"             a name that was moved or renamed
    "pkg.old:*": "pkg.new"                      any other name that the old module had
    "pkg.old:Class.member": "pkg.new:value"     a member, which is set on the class

Pickles name modules and classes in the same way, so the table also opens those. Nothing is
imported until its old name is asked for, apart from members, which come with their class.
"""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import pkgutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import CodeType, ModuleType
from typing import Any

_ANY_NAME = "*"


class _Alias(importlib.abc.Loader):
    """A loader that puts the new module in the place of the old one."""

    def __init__(self, new_name: str) -> None:
        self._new_name = new_name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._new_name)

    def get_code(self, old_name: str) -> CodeType:
        """Return what `python -m` runs for a command that has moved."""
        source = f"__import__('runpy').run_module({self._new_name!r}, None, '__main__', True)"
        return compile(source, old_name, "exec")


class _Extending(importlib.machinery.SourceFileLoader):
    """A loader that runs a module as usual, and then gives it its old names."""

    names: Mapping[str, str]

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _extend(module, self.names)


def _public(module: ModuleType) -> list[str]:
    return [name for name in vars(module) if not name.startswith("_")]


def _old_name(module: ModuleType, names: Mapping[str, str], name: str) -> Any:
    """Return what a module no longer has under this name, or raise `AttributeError`."""
    if name in names:
        return pkgutil.resolve_name(names[name])
    # A program may count on a submodule that some other import used to load.
    submodule = f"{module.__name__}.{name}"
    if name[0] != "_" and hasattr(module, "__path__") and importlib.util.find_spec(submodule):
        return importlib.import_module(submodule)
    others = [importlib.import_module(names[_ANY_NAME])] if _ANY_NAME in names else []
    if name == "__all__":  # which `from module import *` asks for
        listed = [key for key in names if key.isidentifier()]
        return [*_public(module), *listed, *(key for other in others for key in _public(other))]
    for other in others:
        if hasattr(other, name):
            return getattr(other, name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _extend(module: ModuleType, names: Mapping[str, str]) -> None:
    for name, new in names.items():
        owner, _, member = name.rpartition(".")
        if owner:
            setattr(getattr(module, owner), member, pkgutil.resolve_name(new))
    own = vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if own and name in vars(module).get("__all__", ()):
            return own(name)
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        return _old_name(module, names, name)

    vars(module)["__getattr__"] = look_up


class _Finder(importlib.abc.MetaPathFinder):
    def __init__(self, table: Mapping[str, str]) -> None:
        self._modules = {old: new for old, new in table.items() if ":" not in old}
        # The old names that each of today's modules serves.
        self.names: dict[str, dict[str, str]] = defaultdict(dict)
        for old, new in table.items():
            module, _, name = old.partition(":")
            if name:
                self.names[self._modules.get(module, module)][name] = new
            else:  # its package must find it as an attribute
                package = module.rpartition(".")[0]
                self.names.setdefault(self._modules.get(package, package), {})

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name in self._modules:
            return importlib.machinery.ModuleSpec(name, _Alias(self._modules[name]))
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name in self.names else None
        if spec and spec.origin:
            spec.loader = loader = _Extending(name, spec.origin)
            loader.names = self.names[name]
        return spec


def install(package: str, table: Mapping[str, str]) -> None:
    """Serve the old names of a top-level package, which calls this while it is imported."""
    finder = _Finder(table)
    sys.meta_path.insert(0, finder)
    _extend(sys.modules[package], finder.names[package])
