"""Keeping up with a user's code, whose globals may change between two uses of one object.

Compiled formulas, constants and true values are cached by the identity of their component. So
where a user hands over an object, a copy takes its place, for which nothing outdated is cached.
"""

import contextlib
import contextvars
import copy
import functools
from collections.abc import Iterator
from typing import Any, TypeVar

from fucbcore.base.components import Component
from fucbcore.plugins.fingerprints import fingerprint
from fucbcore.plugins.user_code import is_foreign

C = TypeVar("C", bound=Component)
_IS_SETTLED = contextvars.ContextVar("is_settled", default=False)


@contextlib.contextmanager
def settled() -> Iterator[None]:
    """Take the user's code not to change within this, which saves looking at it on every call."""
    token = _IS_SETTLED.set(True)
    try:
        yield
    finally:
        _IS_SETTLED.reset(token)


def _has_user_code(component: Component) -> bool:
    functions = filter(callable, vars(component).values())
    return is_foreign(component) or any(map(is_foreign, functions))


def fresh_copy(component: C) -> C:
    """Return a copy with no cached property, or the component itself if all its code is ours."""
    if not _has_user_code(component):
        return component
    made = copy.copy(component)
    for name in vars(component):
        if isinstance(getattr(type(component), name, None), functools.cached_property):
            del vars(made)[name]
    return made


@functools.lru_cache(maxsize=256)
def _copy_for(component: Any, state_of_code: str) -> Any:
    return fresh_copy(component)


def up_to_date(component: C) -> C:
    """Return a `fresh_copy`, which is the same one for as long as the user's code is unchanged."""
    if _IS_SETTLED.get() or not _has_user_code(component):
        return component
    return _copy_for(component, fingerprint(component).in_memory)
