"""A copy of a user's formula and of the functions that it calls, fit to be compiled.

numba reads a function's globals once, and checks no index unless told to. So the copies see the
globals as they are now, are compiled anew with checks, and get the checked helpers.
"""

import random
from collections.abc import Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from fucbcore.base.errors import CodeError
from fucbcore.compiled.cache import device
from fucbcore.compiled.checked_helpers import CHECKED_HELPERS
from fucbcore.compiled.numba_internals import copy_stated_signatures, is_known_to_numba, jitted_like
from fucbcore.plugins.user_code import closure_of, is_foreign, is_installed, package_of, references


def _is_unseeded(value: Any) -> bool:
    owner = getattr(value, "__self__", value)
    return owner is np.random or isinstance(owner, np.random.RandomState | random.Random)


def _with(holder: Any, path: Sequence[str], value: Any) -> Any:
    """Return a stand-in for the module `holder` that has `value` at `path`.

    With an empty path, that is `value` itself.
    """
    if not path:
        return value
    stand_in = ModuleType(holder.__name__)
    inner = _with(getattr(holder, path[0]), path[1:], value)
    vars(stand_in).update(vars(holder) | {path[0]: inner})
    return stand_in


class _Copier:
    def __init__(self, label: str, compiled: bool) -> None:
        self._label, self._compiled = label, compiled
        self._copies: dict[Any, Any] = {}

    def _jitted(self, original: Any, copy: Any) -> Any:
        if not self._compiled:
            return copy
        if not is_jitted(original):
            return device(copy)
        return jitted_like(original, copy, boundscheck=True)

    def _in_place_of(self, value: Any) -> Any:
        """Return what a copied formula gets for one of its globals: a copy, or a checked helper."""
        if isinstance(value, np.ndarray):
            return value.copy()
        if is_jitted(value):
            return self.function(value) if is_foreign(value) else CHECKED_HELPERS.get(value, value)
        is_theirs = isinstance(value, FunctionType) and not is_installed(package_of(value))
        return self.function(value) if is_theirs and not is_known_to_numba(value) else value

    def _refuse_unseeded(self, read: Sequence[tuple[tuple[str, ...], Any]]) -> None:
        unseeded = [".".join(path) for path, value in read if _is_unseeded(value)]
        if unseeded and not any(path[-1] == "seed" for path, _ in read):
            raise CodeError(
                f"{self._label} uses {unseeded[0]}, which ignores the seed. In a policy, draw with "
                "next_uniform(run) from fucbcore.compiled.random."
            )

    def function(self, original: Any) -> Any:
        if original in self._copies:
            return self._copies[original]
        source = original.py_func if is_jitted(original) else original
        cells = {name: CellType() for name in source.__code__.co_freevars}
        copy = FunctionType(
            source.__code__,
            dict(source.__globals__),
            source.__name__,
            source.__defaults__,
            tuple(cells.values()),
        )
        # It is known before its helpers are copied, since they may call it.
        self._copies[original] = made = self._jitted(original, copy)
        closure, read = closure_of(source), list(references(source))
        self._refuse_unseeded(read)
        for (name, *rest), value in read:
            scope = closure if name in closure else copy.__globals__
            if (replacement := self._in_place_of(value)) is not value:
                scope[name] = _with(scope[name], rest, replacement)
        for name, value in closure.items():
            cells[name].cell_contents = value
        if is_jitted(made) and is_jitted(original):
            copy_stated_signatures(original, made)
        return made


def checked_copy(formula: Any, label: str, *, compiled: bool) -> Any:
    """Return a copy of a formula that sees today's globals, and has every index checked."""
    return _Copier(label, compiled).function(formula)
