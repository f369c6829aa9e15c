"""All that we use of Ray's private parts. If a release of Ray moves one, mend it here."""

import contextlib
import pkgutil
from collections.abc import Iterator
from typing import Any

_PARTS = (
    "ray._private.node:Node.start_api_server",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTERS_ENV_VAR",
    "ray._private.ray_constants:IS_WINDOWS_OR_OSX",
    "ray._private.ray_constants:env_bool",
    "ray._private.utils:set_sigterm_handler",
    "ray._raylet:AuthenticationTokenLoader.instance",
    "ray._raylet:Config.initialize",
)


def moved_part(*, to_start: bool) -> str | None:
    """Return the name of a private part that this release of Ray lacks, or None if it has all.

    The first of them is needed only `to_start` a Ray, and not to join one.
    """
    for name in _PARTS if to_start else _PARTS[1:]:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            return name.replace(":", ".")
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
def _idle(owner: Any, name: str) -> Iterator[None]:
    """Replace one of Ray's functions by one that does nothing, within this context.

    If Ray has moved the function, this raises `AttributeError`, so it never runs unnoticed.
    """
    original = getattr(owner, name)
    setattr(owner, name, lambda *_, **__: None)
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
