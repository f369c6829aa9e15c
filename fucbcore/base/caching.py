"""A cached property that one stuck thread cannot block for all the others."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    """Python's cached property, without the lock that all instances share in Python 3.11.

    A thread that is abandoned in a user's endless loop would hold that lock for ever.
    """

    def __init__(self, func: Callable[[Any], T]) -> None:
        super().__init__(func)
        self.lock = contextlib.nullcontext()
