"""Starting Ray on this machine, or joining a cluster, for the length of one command."""

import contextlib
import logging
import os
import secrets
import socket
import tempfile
from collections.abc import Iterable, Iterator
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


@contextlib.contextmanager
def local(workers: int, modules: Iterable[str]) -> Iterator[Any]:
    offline.switch_off_ray(loopback=True)
    homes = dict.fromkeys(str(path.parent) for path in plugins.locations(modules))
    environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, [*homes, os.environ.get("PYTHONPATH")])),
        # A token of its own keeps other users out, and Ray out of the home folder.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    with _environment(environment), _short_temp_folder() as folder:
        import ray

        try:
            ray_internals.init_without_api_server(
                folder,
                address="local",
                num_cpus=workers,
                num_gpus=0,
                object_store_memory=_OBJECT_STORE_BYTES,
                **_QUIET,
            )
            yield ray
        finally:
            ray.shutdown()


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
    offline.switch_off_ray(loopback=host == "localhost" or host.startswith("127."))
    import ray

    with tempfile.TemporaryDirectory(prefix="fucb") as folder:
        plugins.stage(modules, Path(folder))
        try:
            try:
                shipped = {"working_dir": folder, "env_vars": {"FUCB_CHECKED": str(int(CHECKED))}}
                ray.init(address=address, runtime_env=shipped, **_QUIET)
            except Exception as error:  # Ray has many kinds, for addresses, tokens and versions
                raise CommandError(
                    f"Could not join backend.address={address}: {one_line(error)} If the cluster "
                    "asks for a token, set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN."
                ) from None
            yield ray
        finally:
            ray.shutdown()
