"""Keeping the libraries' sums from depending on the number of cores."""

import contextlib
import functools
import sys

from threadpoolctl import ThreadpoolController


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Return the libraries' thread pools. Finding them is slow, and only an import adds one."""
    return ThreadpoolController()


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Return a context in which BLAS and OpenMP use one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1)
