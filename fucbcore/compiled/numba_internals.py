"""All that we use of numba's private parts. If a release of numba moves one, mend it here.

The files that write LLVM also use the `context` and `builder` that numba hands to an intrinsic.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import cgutils, event, imputils, sigutils
from numba.core.registry import CPUDispatcher, cpu_target

__all__ = ["CPUDispatcher", "cgutils", "imputils"]


def type_named(text: str) -> Any:
    """Return the numba type that a text such as "f8[::1]" stands for."""
    return sigutils.normalize_signature(f"({text},)")[0][0]


def is_known_to_numba(function: Any) -> bool:
    """Return whether a plain function has a compiled form of its own, as `overload` gives it."""
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context._lookup_global(function) is not None


def options_of(jitted: Any) -> dict[str, Any]:
    """Return the options with which a function was given to `numba.njit`."""
    return jitted.targetoptions


def jitted_like(original: Any, function: Any, **options: Any) -> Any:
    """Return `function` ready to be compiled as `original` is, apart from these options."""
    return type(original)(function, original.locals, original.targetoptions | options)


def copy_stated_signatures(original: Any, copy: Any) -> None:
    """Compile a copy for the types that the user stated for `original`, if any, and no others."""
    if not original._can_compile:
        for signature in original.nopython_signatures:
            copy.compile(signature)
        copy.disable_compile()


def compiled_for(jitted: Any, kinds: tuple[Any, ...]) -> Any:
    """Compile a function for these types, and return its signature, library and description."""
    jitted.compile(kinds)
    return jitted.overloads[kinds]


def entry_point(jitted: Any) -> int:
    """Return the address of the one version of a function that has been compiled."""
    (result,) = jitted.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


class _CompilerListener(event.Listener):
    """Tells a thread's observer when that thread begins to compile, and when it is done."""

    def __init__(self) -> None:
        self.of_thread = threading.local()

    def _move(self, step: int) -> None:
        if observer := getattr(self.of_thread, "observer", None):
            before = self.of_thread.depth
            self.of_thread.depth += step
            if 0 in (before, self.of_thread.depth):
                observer(step > 0)

    def on_start(self, _: Any) -> None:
        self._move(1)

    def on_end(self, _: Any) -> None:
        self._move(-1)


_LISTENER = _CompilerListener()
event.register("numba:compiler_lock", _LISTENER)


@contextlib.contextmanager
def observing_compiler(observer: Callable[[bool], None]) -> Iterator[None]:
    """Call `observer` with True as this thread begins to compile, and with False as it ends.

    Loading from the cache counts as compiling, and so does a user's own use of numba.
    """
    _LISTENER.of_thread.observer, _LISTENER.of_thread.depth = observer, 0
    try:
        yield
    finally:
        _LISTENER.of_thread.observer = None
