"""Stopping a thread whose work is no longer wanted, as far as Python and the system allow."""

import contextlib
import ctypes
import os
import sys
import threading

_ATTEMPTS, _SECONDS_EACH = 10, 0.05
_LOWEST_PRIORITY = 19


class Abandoned(BaseException):
    """Raised within a thread that is to stop. A user's `except Exception` does not catch it."""


def abandon(thread: threading.Thread) -> None:
    """Make a thread end as soon as it next runs any Python.

    Compiled code that loops never does, so such a thread is left to use only idle cores.
    """
    # Python drops an exception that is raised in a callback or a finaliser, so it is repeated.
    for _ in range(_ATTEMPTS):
        if not thread.is_alive():
            return
        identity = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(Abandoned))
        thread.join(_SECONDS_EACH)
    if sys.platform == "linux" and thread.is_alive() and thread.native_id:
        with contextlib.suppress(OSError):  # only Linux gives each thread its own priority
            os.setpriority(os.PRIO_PROCESS, thread.native_id, _LOWEST_PRIORITY)
