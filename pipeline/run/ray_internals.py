"""All that we use of Ray's private parts. If a release of Ray moves one, mend it here."""

from typing import Any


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
