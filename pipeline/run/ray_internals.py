"""All that we use of Ray's private parts. If a release of Ray moves one, mend it here."""

from typing import Any


def read_environment() -> None:
    """Ray reads its token and its choice of address once, and would keep them for the process."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, not ray_constants.IS_WINDOWS_OR_OSX
    )


def init_without_api_server(temp_folder: str, **options: Any) -> None:
    """The API server asks cloud metadata addresses where it runs, and no setting stops that."""
    import ray
    from ray._private.node import Node

    original = Node.start_api_server
    Node.start_api_server = lambda *_, **__: None
    try:
        ray.init(include_dashboard=False, _temp_dir=temp_folder, **options)
    finally:
        Node.start_api_server = original
