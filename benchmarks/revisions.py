"""This tree and an earlier revision, side by side, each in processes of its own.

The benchmarks that an earlier revision runs import by the released paths, which every revision has.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dashboards.display import TextTable, as_text

ROOT = Path(__file__).resolve().parents[1]
_CALL = (
    "import json, pkgutil, sys; "
    "print(json.dumps(pkgutil.resolve_name(sys.argv[1])(*json.loads(sys.argv[2]))))"
)


class Revision(NamedTuple):
    name: str
    home: Path

    @property
    def environment(self) -> dict[str, str]:
        """Its packages, with this tree's benchmarks."""
        return {"PYTHONPATH": f"{self.home}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"}

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        name = f"{function.__module__}:{function.__name__}"
        command = [sys.executable, "-c", _CALL, name, json.dumps(arguments)]
        return json.loads(subprocess.check_output(command, env=os.environ | self.environment))


@contextlib.contextmanager
def side_by_side(against: str | None) -> Iterator[list[Revision]]:
    """This tree comes first."""
    here = Revision("this tree", ROOT)
    if against is None:
        yield [here]
        return
    command = ["git", "archive", "--end-of-options", against, ".", ":!benchmarks"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"--against {against} is not allowed: it must be a revision of this clone.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield [here, Revision(against, Path(folder))]


def compared(title: str, revisions: list[Revision], values: dict[str, list[float]]) -> str:
    """A table with a column for each revision, and this tree's ratio to the other."""
    header = [title, *(one.name for one in revisions), *["ratio"] * (len(revisions) - 1)]
    rows = [
        [name, *(f"{value:.3g}" for value in (*row, *(row[0] / other for other in row[1:])))]
        for name, row in values.items()
    ]
    return as_text(TextTable(header, rows, range(1, len(header)))) + "\n"
