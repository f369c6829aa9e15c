"""What a colleague needs to repeat a sweep: versions, the command, and the user's own code."""

import contextlib
import hashlib
import json
import linecache
import platform
import shlex
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from fucbcore.compiled.cache import processor_name
from fucbcore.plugins.user_code import is_installed, location
from pipeline.config.cells import Cell
from pipeline.config.components import Given
from pipeline.config.options import Options
from pipeline.results.reading import CODE, OBJECTS, PROVENANCE
from pipeline.run.ray import shipping
from pipeline.support.errors import warn, with_kind

_HOME = Path(__file__).resolve().parents[2]


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(_HOME), *arguments]
    return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL, timeout=10)


def _commit() -> str | None:
    """Return the commit of our clone or the one that pip installed, or None if it is unknown.

    The commit of a repository that merely surrounds our install is never taken.
    """
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if (_HOME / ".git").exists() and (_HOME / "conf").is_dir():
            ours = ("fucb", "fucbcore", "pipeline", "dashboards", "conf")
            is_edited = bool(_git("status", "--porcelain", "--", *ours))
            return _git("rev-parse", "HEAD").strip() + ("+edits" if is_edited else "")
    with contextlib.suppress(metadata.PackageNotFoundError):
        source = json.loads(metadata.distribution("fucb").read_text("direct_url.json") or "{}")
        return source.get("vcs_info", {}).get("commit_id")
    return None


def environment() -> dict[str, Any]:
    """Return the versions of fucb, Python and all libraries, and the kind of machine."""
    # Of two installs of a library, the earlier on the import path is the one in use.
    found = [one.metadata for one in metadata.distributions()][::-1]
    libraries = {one["Name"].lower(): one["Version"] for one in found if "Name" in one}
    return {
        "version": libraries.pop("fucb", "unknown"),
        "commit": _commit(),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "processor": processor_name(),
        "libraries": dict(sorted(libraries.items())),
    }


def _data(cells: Sequence[Cell]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the name of each trial's file, with its full path and checksum.

    The file may be confidential, so it is described and not copied.
    """
    for name in dict.fromkeys(cell.study.spec.path for cell in cells if cell.study):
        path = Path(name).expanduser().resolve()
        with path.open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()
        yield name, {"path": str(path), "sha256": checksum}


def _python_files(path: Path) -> Iterator[Path]:
    """Yield the Python files under a path that can be imported.

    This leaves out any sweep's folder within a package.
    """
    if not path.is_dir():
        yield path
        return
    for part in sorted(path.iterdir()):
        if part.suffix == ".py" or (part.is_dir() and part.name.isidentifier()):
            yield from _python_files(part)


def _sources(cells: Sequence[Cell]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each of the user's modules and scripts that cells use."""
    for name in sorted({name for cell in cells for name in cell.modules}):
        if not is_installed(name) and (path := location(name)):
            for file in _python_files(path):
                yield file.relative_to(path.parent).as_posix(), file.read_bytes()
    scripts = sorted({name for cell in cells for name in cell.user_code.scripts})
    texts = filter(None, ("".join(linecache.getlines(name)) for name in scripts))
    for number, text in enumerate(texts, start=1):
        yield f"main-{number}.py", text.encode()


def _objects(cells: Sequence[Cell]) -> dict[tuple[str, str, str], Any]:
    """Return the objects that a Python call gave, by cell, group and key.

    config.yaml has each object's label at that same place.
    """
    return {
        (cell.id, group, key): value.value
        for cell in cells
        for group, node in cell.config.items()
        if isinstance(node, dict)
        for key, value in node.items()
        if isinstance(value, Given)
    }


def collect(cells: Sequence[Cell], options: Options) -> dict[str, bytes]:
    """Return the record and the user's code for a sweep's folder, by their paths in it."""
    code, unsaved = dict(_sources(cells)), None
    if objects := _objects(cells):
        # Code that reads files needs its module's own place, so that goes by name.
        whole = {
            n for cell in cells if not cell.user_code.obstacle for n in cell.user_code.packages
        }
        try:
            code[OBJECTS] = shipping.pickled(objects, whole)
        except Exception as error:  # pickling the user's objects can raise anything
            unsaved = with_kind(error)
            warn(f"Your objects cannot be saved ({unsaved}), so fucb rerun cannot repeat this.")
    record = {
        "command": f"{options.program} {shlex.join(options.arguments)}".strip(),
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "code": sorted(code),
        "unsaved": unsaved,
        "data": dict(_data(cells)),
        **environment(),
    }
    files = {f"{CODE}/{name}": content for name, content in code.items()}
    return files | {PROVENANCE: json.dumps(record, indent=1).encode()}


def finished(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return what `collect` gave, with the real time since then added to the record."""
    if PROVENANCE not in files:
        return dict(files)
    record = json.loads(files[PROVENANCE])
    ran = datetime.now(UTC) - datetime.fromisoformat(record["started"])
    record["seconds"] = round(ran.total_seconds(), 3)
    return {**files, PROVENANCE: json.dumps(record, indent=1).encode()}
