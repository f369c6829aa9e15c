"""The start of every task on Ray: finding our code and the user's, or unpacking it.

This module travels with the task, so it must import nothing of ours until the code is in place.
"""

import os
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock


class Bundle(NamedTuple):
    """A zip file, in pieces in Ray's object store."""

    name: str
    pieces: Sequence[Any]


class CodeSources(NamedTuple):
    """The places where the driver has the code, and `bundles` of it for other nodes.

    The first bundle has our code, and the second has the user's.
    """

    home: str
    folders: Sequence[str] = ()
    working_folder: str | None = None
    node: str | None = None
    bundles: Sequence[Bundle] = ()
    is_checked: bool = False


def _unpacked(ray: Any, bundle: Bundle) -> str:
    """Unpack a bundle once for each node, and return its folder.

    The folder lies within the one that Ray keeps for the cluster's lifetime.
    """
    own = ray.get_runtime_context().get_node_id()
    socket = next(node["RayletSocketName"] for node in ray.nodes() if node["NodeID"] == own)
    folder = Path(socket).parents[1] / "fucb" / bundle.name
    folder.parent.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")), tempfile.TemporaryFile(dir=folder.parent) as file:
        if not folder.exists():
            for piece in bundle.pieces:
                file.write(ray.get(piece))
            partial = folder.with_suffix(".partial")
            partial.mkdir(exist_ok=True)
            zipfile.ZipFile(file).extractall(partial)
            partial.rename(folder)
    return str(folder)


def _settle(cargo: CodeSources) -> None:
    """Set up a new worker's import path and working folder, and import our code."""
    import ray

    os.environ["FUCB_CHECKED"] = str(int(cargo.is_checked))
    home, folders, working_folder = cargo[:3]
    if cargo.bundles and cargo.node != ray.get_runtime_context().get_node_id():
        home, *folders = (_unpacked(ray, bundle) for bundle in cargo.bundles)
        working_folder = working_folder and folders[0]
    if working_folder:
        os.chdir(working_folder)
    # Ours first, for as long as it takes: the user's folder may have namesakes of our packages.
    sys.path.insert(0, home)
    import pipeline.run.worker  # noqa: F401

    sys.path[:1] = [*folders, home] if cargo.bundles else []


def run_job(cargo: CodeSources, job: bytes, work: bytes, board: str = "", number: int = 0) -> Any:
    """Run a pickled task on this worker, after putting the code in place if it is the first.

    The task posts its steps under this `number` on the noticeboard that is named `board`.
    """
    if "pipeline.run.worker" not in sys.modules:
        _settle(cargo)
    return sys.modules["pipeline.run.worker"].run_pickled(job, work, board, number)
