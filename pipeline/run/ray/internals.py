"""All that we use of Ray's private parts. If a release of Ray moves one, mend it here."""

import contextlib
import pkgutil
from collections.abc import Iterator, Sequence
from typing import Any

_PARTS_TO_JOIN = (
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTERS_ENV_VAR",
    "ray._private.ray_constants:IS_WINDOWS_OR_OSX",
    "ray._private.ray_constants:env_bool",
    "ray._private.utils:set_sigterm_handler",
    "ray._raylet:AuthenticationTokenLoader.instance",
    "ray._raylet:Config.initialize",
)
_PARTS_TO_START = (
    "ray._private.node:Node.start_api_server",
    "ray._private.services:node_ip_address_from_perspective",
)
_VITAL_PROCESSES = ("raylet", "gcs_server")


def moved_part(*, to_start: bool) -> str | None:
    """Return the name of a private part that this release of Ray lacks, or None if it has all.

    More of them are needed `to_start` a Ray than to join one.
    """
    for name in (*(_PARTS_TO_START if to_start else ()), *_PARTS_TO_JOIN):
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            return name.replace(":", ".")
    return None


def dead_process() -> str | None:
    """Return the name of a vital process of Ray that this process started and that has ended."""
    with contextlib.suppress(ImportError, AttributeError):  # which only costs a clear message
        from ray._private import worker

        ended = (name for name, _ in worker._global_node.dead_processes())  # type: ignore
        return next((name for name in ended if name in _VITAL_PROCESSES), None)
    return None


def read_environment() -> None:
    """Make Ray read its token and switches from the environment again.

    Ray reads them once, and would otherwise keep them for the life of the process.
    """
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    quiet = "RAY_DISABLE_FAILURE_SIGNAL_HANDLER"
    setattr(ray_constants, quiet, ray_constants.env_bool(quiet, False))
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, not ray_constants.IS_WINDOWS_OR_OSX
    )


@contextlib.contextmanager
def _idle(owner: Any, name: str, answer: object = None) -> Iterator[None]:
    """Replace one of Ray's functions by one that only returns `answer`, within this context.

    If Ray has moved the function, this raises `AttributeError`, so it never runs unnoticed.
    """
    original = getattr(owner, name)
    setattr(owner, name, lambda *_, **__: answer)
    try:
        yield
    finally:
        setattr(owner, name, original)


def without_signal_handlers() -> contextlib.AbstractContextManager[None]:
    """Return a context in which Ray cannot install its handler for SIGTERM.

    Ray would put its own handler in place of ours, and leave it there.
    """
    from ray._private import utils

    return _idle(utils, "set_sigterm_handler")


def init_without_api_server(temp_folder: str, **options: Any) -> None:
    """Start Ray without its API server.

    That server asks cloud metadata addresses where it runs, and no setting stops it.
    """
    import ray
    from ray._private.node import Node

    with _idle(Node, "start_api_server"):
        ray.init(include_dashboard=False, _temp_dir=temp_folder, **options)


def run_start_command(own_address: str, options: Sequence[str]) -> None:
    """Run `ray start` in this process, with no API server and no search for the node's address.

    Even when it is given the address, Ray would search by aiming a socket at a public server. The
    caller's environment forbids that to the node's other processes.
    """
    from ray._private import ray_constants, services
    from ray._private.node import Node
    from ray.scripts.scripts import start

    ray_constants.ENABLE_RAY_CLUSTER = True  # or the command would refuse to join a head
    with (
        _idle(Node, "start_api_server"),
        _idle(services, "node_ip_address_from_perspective", own_address),
    ):
        start.main([f"--node-ip-address={own_address}", *options], standalone_mode=False)
