"""Starting Ray on this machine or joining a cluster for one sweep, or using the user's own."""

import contextlib
import logging
import os
import re
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from importlib import metadata
from typing import Any

from pipeline.config import plugins
from pipeline.run.ray import bundles, cleanup, internals
from pipeline.support import offline
from pipeline.support.errors import CommandError, one_line, warn
from pipeline.support.naming import digest

# Ray adds about 65 bytes to this folder's path for its sockets, which may have 107.
_LONGEST_TEMP = 24
_OBJECT_STORE_BYTES = 512 * 2**20
_SLOW_START_SECONDS = 20
_TESTED_RAY = "2.61.*"
# Ray would answer SIGTERM with a stack dump, and print the errors of tasks that we have recalled.
_NO_NOISE = {"RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1", "RAY_IGNORE_UNHANDLED_ERRORS": "1"}
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


class UnknownRay(CommandError):
    """The installed release of Ray has moved a part that we must replace or call."""


def _short_temp_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder whose path is short enough for Ray's sockets."""
    usual = tempfile.gettempdir()
    is_fit = (len(usual) <= _LONGEST_TEMP and usual.isascii()) or os.name == "nt"
    parent = usual if is_fit else "/tmp"
    return tempfile.TemporaryDirectory(prefix="fucb", dir=parent, ignore_cleanup_errors=True)


@contextlib.contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Set these environment variables, and afterwards undo all changes, including Ray's."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _import_path(modules: Iterable[str], rest: str | None) -> str:
    """Return a PYTHONPATH that finds our code and these modules, followed by `rest`."""
    homes = dict.fromkeys(str(path.parent) for path in plugins.locations(modules))
    return os.pathsep.join(filter(None, [*homes, rest]))


def running(address: str) -> Any:
    """Return the module `ray` if the user has started or joined a Ray here, or else None."""
    ray = sys.modules.get("ray")
    if not (ray and ray.is_initialized()):
        return None
    if address not in ("auto", joined := ray.get_runtime_context().gcs_address):
        raise CommandError(
            f"backend.address={address} is not allowed: this process has joined the Ray at "
            f"{joined}. Leave it out to use that one."
        )
    return ray


def require_alive() -> None:
    """Raise `CommandError` if a Ray that this process has started is dead."""
    if name := internals.dead_process():
        raise CommandError(
            f"The local Ray has died: its {name} was killed or has crashed. Finished work is kept: "
            "the same command resumes it."
        ) from None


def is_job() -> bool:
    """Return whether `ray job submit` has started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def task_environment(modules: Collection[str], libraries: Collection[str] = ()) -> dict[str, Any]:
    """Return an environment that gets new workers if a module or a library's state has changed.

    A user's own Ray keeps its workers, and what they have imported, from one sweep to the next.
    """
    names = tuple(sorted(modules))
    files = [file for name in names for file in bundles.stamps(name)]
    code = digest([plugins.code_hash(names), os.getcwd(), files, sorted(libraries)])
    return {"env_vars": {"FUCB_CODE": code}}


@contextlib.contextmanager
def _imported(environment: dict[str, str], *, is_ours: bool) -> Iterator[Any]:
    """Give the module `ray` under our settings, then shut it down and restore the user's."""
    offline.switch_off_ray(loopback=False)
    import ray

    if part := internals.moved_part(to_start=is_ours):
        raise UnknownRay(
            f"Ray {metadata.version('ray')} has no {part}, which fucb needs to keep Ray from "
            f"contacting the outside. Upgrade fucb, or run pip install 'ray=={_TESTED_RAY}'."
        )
    environment = environment | _NO_NOISE | offline.RAY_ON_LOOPBACK
    try:
        with _environment(environment), internals.without_signal_handlers():
            internals.read_environment()
            try:
                yield ray
            finally:
                ray.shutdown()
    finally:
        internals.read_environment()


@contextlib.contextmanager
def _starting(what: str, advice: Callable[[str], str]) -> Iterator[None]:
    """Warn if starting or joining Ray is slow, and turn a failure into a one-line error.

    `advice` takes the text of the problem, and returns what the user should do.
    """
    slow = threading.Timer(_SLOW_START_SECONDS, warn, [f"Still waiting to {what}."])
    slow.start()
    try:
        yield
    except CommandError:
        raise
    except Exception as error:  # Ray has many kinds, for addresses, tokens, versions and time-outs
        problem = one_line(error, 400).rstrip(".")
        raise CommandError(f"Could not {what}: {problem}. {advice(problem)}") from None
    finally:
        slow.cancel()


@contextlib.contextmanager
def local(workers: int, modules: Iterable[str]) -> Iterator[Any]:
    """Run a Ray of our own on this machine's loopback, for the length of this context."""
    environment = {
        "PYTHONPATH": _import_path(modules, os.environ.get("PYTHONPATH")),
        # A token of its own keeps other users out, and Ray out of the home folder.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # With no dashboard, nobody reads these, and they would keep the driver busy.
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }
    sizes = {"num_cpus": workers, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES}
    with (
        _short_temp_folder() as folder,
        cleanup.watching(folder),
        _imported(environment, is_ours=True) as ray,
    ):
        with _starting("start Ray", lambda _: "Run the command again, or add backend=serial."):
            internals.init_without_api_server(folder, address="local", **sizes, **_QUIET)
        try:
            yield ray
        except Exception:  # any call to a dead Ray may fail, and in any way
            require_alive()
            raise


def serve_as_node(own_address: str, options: Sequence[str]) -> None:
    """Run a cluster's node, with these options of `ray start`, until this process is stopped.

    Its files go to a new folder, since Ray's usual one belongs to the machine's first user.
    """
    with (
        _short_temp_folder() as folder,
        cleanup.watching(folder),
        _imported({"RAY_TMPDIR": folder}, is_ours=True),
    ):
        internals.run_start_command(own_address, [f"--temp-dir={folder}", "--block", *options])


def require_listener(key: str, address: str) -> None:
    """Refuse an address at which nothing listens, since Ray itself would retry for minutes."""
    host, _, port = address.rpartition("://")[2].rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        reason = error if port.isdecimal() else "it has no port number"
        raise CommandError(
            f"{key}={address} does not answer ({reason}). It must be host:port of a running Ray "
            "head."
        ) from None


def _joining_advice(problem: str) -> str:
    if re.search("token|auth", problem, re.I):
        return "Set RAY_AUTH_MODE=token, and RAY_AUTH_TOKEN to the cluster's."
    if re.search("version", problem, re.I):
        return "Install the cluster's releases of Python and Ray."
    return "Run this on a node of a running cluster, with its head as backend.address=HOST:PORT."


@contextlib.contextmanager
def cluster(address: str, modules: Iterable[str] = ()) -> Iterator[Any]:
    """Join the running cluster at this address, for the length of this context.

    `modules` is ignored, since code goes with the tasks. It is accepted because programs written
    for earlier releases pass it.
    """
    named = os.environ.get("RAY_ADDRESS", address) if address == "auto" else address
    if named != "auto":
        require_listener("backend.address", named)
    # Another node on this host may replace a job's working folder, so it is entered again after.
    with contextlib.chdir(os.getcwd()), _imported({}, is_ours=False) as ray:
        with _starting(f"join backend.address={address}", _joining_advice):
            ray.init(address=address, **_QUIET)
        yield ray
