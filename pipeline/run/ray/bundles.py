"""Packing our code and the user's for a cluster.

Ray's own runtime environments have a size limit, and clash with that of a submitted job.
"""

import hashlib
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from fucbcore.compiled.cache import CHECKED
from fucbcore.plugins.user_code import OURS, is_installed, location
from pipeline.config.cells import Cell
from pipeline.run.ray.task_start import Bundle, CodeSources

HOME = Path(__file__).resolve().parents[3]
# Workers that we start have our import path, so they need no bundles.
LOCAL = CodeSources(str(HOME), is_checked=CHECKED)
_PIECE_BYTES = 16 * 2**20
_SMALL_DATA_BYTES = 20 * 2**20
_CODE = (".py", ".so", ".pyd")


def _files(path: Path) -> Iterator[Path]:
    """Yield the files under a path, without hidden files, compiled leftovers or outputs."""
    if path.is_file():
        yield path
    for folder, inner, names in os.walk(path, followlinks=True):
        is_output = {"store", "sweeps"} <= set(inner)
        skipped = {"__pycache__"}
        if is_output:
            skipped |= {"store", "sweeps", "mlartifacts"}
        inner[:] = sorted(name for name in inner if name[0] != "." and name not in skipped)
        files = (Path(folder, name) for name in sorted(names) if name[0] != ".")
        yield from filter(Path.is_file, files)


def contents(path: Path, *, reads_files: bool) -> dict[str, Path]:
    """Return the files of a module that go into a bundle, by their names in it.

    Large data files go only with code that can read them.
    """
    files = list(_files(path))
    size = sum(file.stat().st_size for file in files if file.suffix not in _CODE)
    if size > _SMALL_DATA_BYTES and not reads_files:
        files = [file for file in files if file.suffix in _CODE]
    return {file.relative_to(path.parent).as_posix(): file for file in files}


def stamps(module: str) -> list[tuple[str, int]]:
    """Return the path and time of each of a module's files, which change if any file does.

    An installed module has no stamps.
    """
    path = None if is_installed(module) else location(module)
    return [(str(file), file.stat().st_mtime_ns) for file in _files(path)] if path else []


def _bundle(ray: Any, modules: Iterable[dict[str, Path]]) -> Bundle:
    """Zip the modules' files, and put the archive into Ray's object store in pieces."""
    digest, pieces = hashlib.sha256(), []
    with tempfile.TemporaryFile() as packed:
        with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
            for name, file in (item for module in modules for item in module.items()):
                archive.write(file, name)
        packed.seek(0)
        while piece := packed.read(_PIECE_BYTES):
            digest.update(piece)
            pieces.append(ray.put(piece))
    return Bundle(digest.hexdigest()[:16], pieces)


def sources_of(ray: Any, cells: Sequence[Cell], *, is_job: bool) -> CodeSources:
    """Bundle the code that these cells need, and return where a worker can find it.

    The workers of a submitted job stay in the working folder that Ray gives them.
    """
    paths = {name: path for cell in cells for name in cell.modules if (path := location(name))}
    reading = {name for cell in cells if cell.user_code.obstacle for name in cell.modules}
    theirs = (
        contents(path, reads_files=name in reading or is_installed(name))
        for name, path in sorted(paths.items())
    )
    ours = (contents(HOME / name, reads_files=True) for name in OURS)
    # Ray's client has no node of its own.
    node = None if ray.util.client.ray.is_connected() else ray.get_runtime_context().get_node_id()
    return LOCAL._replace(
        folders=list(dict.fromkeys(str(path.parent) for path in paths.values())),
        working_folder=None if is_job else os.getcwd(),
        node=node,
        bundles=[_bundle(ray, ours), _bundle(ray, theirs)],
    )
