"""Starting Ray on this machine or joining a cluster for one sweep, or using the user's own."""

import contextlib
import logging
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from fucbcore.compiled.cache import CHECKED
from pipeline import offline
from pipeline.config import plugins
from pipeline.errors import CommandError, one_line
from pipeline.run import ray_internals

# Ray adds about 65 bytes to this folder's path for its sockets, which may have 107.
_LONGEST_TEMP = 24
_OBJECT_STORE_BYTES = 512 * 2**20
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}


def _short_temp_folder() -> tempfile.TemporaryDirectory[str]:
    usual = tempfile.gettempdir()
    parent = usual if len(usual) <= _LONGEST_TEMP and usual.isascii() else "/tmp"
    return tempfile.TemporaryDirectory(prefix="fucb", dir=parent, ignore_cleanup_errors=True)


@contextlib.contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Afterwards it is as before, whatever Ray added."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _import_path(modules: Iterable[str], rest: str | None) -> str:
    homes = dict.fromkeys(str(path.parent) for path in plugins.locations(modules))
    return os.pathsep.join(filter(None, [*homes, rest]))


def running(address: str) -> Any:
    """Ray, if the user has started or joined one in this process."""
    ray = sys.modules.get("ray")
    if not (ray and ray.is_initialized()):
        return None
    if address not in ("auto", joined := ray.get_runtime_context().gcs_address):
        raise CommandError(
            f"backend.address={address} is not allowed: this process has joined the Ray at "
            f"{joined}. Leave it out to use that one."
        )
    return ray


def task_environment(modules: Collection[str]) -> dict[str, Any]:
    """For a Ray whose workers outlive a sweep. Edited files get new ones, with no stale import."""
    variables = {
        "PYTHONPATH": _import_path(modules, "${PYTHONPATH}"),
        "FUCB_CHECKED": str(int(CHECKED)),
        "FUCB_CODE": plugins.code_hash(tuple(sorted(modules))),
    }
    return {"env_vars": variables}


@contextlib.contextmanager
def _imported(environment: dict[str, str], *, loopback: bool) -> Iterator[Any]:
    """Ray under our settings, and afterwards shut down and as the user would have found it."""
    offline.switch_off_ray(loopback=False)
    import ray

    try:
        with _environment(environment | (offline.RAY_ON_LOOPBACK if loopback else {})):
            ray_internals.read_environment()
            try:
                yield ray
            finally:
                ray.shutdown()
    finally:
        ray_internals.read_environment()


@contextlib.contextmanager
def local(workers: int, modules: Iterable[str]) -> Iterator[Any]:
    environment = {
        "PYTHONPATH": _import_path(modules, os.environ.get("PYTHONPATH")),
        # A token of its own keeps other users out, and Ray out of the home folder.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    with _short_temp_folder() as folder, _imported(environment, loopback=True) as ray:
        ray_internals.init_without_api_server(
            folder,
            address="local",
            num_cpus=workers,
            num_gpus=0,
            object_store_memory=_OBJECT_STORE_BYTES,
            **_QUIET,
        )
        yield ray


def _require_listener(address: str, host: str, port: str) -> None:
    """Ray itself would retry for minutes."""
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        raise CommandError(
            f"backend.address={address} does not answer ({error}). It must be auto, or host:port "
            "of a running Ray head."
        ) from None


@contextlib.contextmanager
def cluster(address: str, modules: Iterable[str]) -> Iterator[Any]:
    host, _, port = address.rpartition("://")[2].rpartition(":")
    if address != "auto":
        _require_listener(address, host, port)
    is_near = host == "localhost" or host.startswith("127.")
    with (
        tempfile.TemporaryDirectory(prefix="fucb") as folder,
        _imported({}, loopback=is_near) as ray,
    ):
        plugins.stage(modules, Path(folder))
        shipped = {"working_dir": folder, "env_vars": {"FUCB_CHECKED": str(int(CHECKED))}}
        try:
            ray.init(address=address, runtime_env=shipped, **_QUIET)
        except Exception as error:  # Ray has many kinds, for addresses, tokens and versions
            raise CommandError(
                f"Could not join backend.address={address}: {one_line(error)} If the cluster "
                "asks for a token, set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN."
            ) from None
        yield ray
