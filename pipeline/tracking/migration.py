"""Bringing an output folder's MLflow store up to the format of a newer release of MLflow."""

import contextlib
import shlex
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

from pipeline.support.errors import CommandError, one_line


def revision_of(content: sqlite3.Connection) -> str | None:
    """Return the name of the format that an open store has, or None if it has none yet."""
    listed = "SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'"
    if not content.execute(listed).fetchone():
        return None
    return content.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]


def upgrade_command(uri: str) -> list[str]:
    return [sys.executable, "-m", "mlflow", "db", "upgrade", uri]


def sqlite_uri(path: Path) -> str:
    """Return the address by which MLflow finds an SQLite database."""
    from sqlalchemy import URL  # whose releases differ in what they quote

    return URL.create("sqlite", database=str(path)).render_as_string()


def _copy(source: Path, target: Path) -> None:
    """Copy one database over another in one transaction, which its other readers survive."""
    with (
        contextlib.closing(sqlite3.connect(source, timeout=60)) as old,
        contextlib.closing(sqlite3.connect(target, timeout=60)) as new,
    ):
        old.backup(new)


def _failure(path: Path, said: str) -> CommandError:
    if "Can't locate revision" in said:
        upgrade = shlex.join([sys.executable, "-m", "pip", "install", "--upgrade", "mlflow"])
        return CommandError(f"{path} was written by a newer MLflow than this one. Run: {upgrade}")
    reason = one_line(
        next((line for line in said.splitlines()[::-1] if "Error" in line), said), 150
    )
    return CommandError(
        f"{path} has the format of an earlier MLflow, and is unchanged, since migrating a copy of "
        f"it failed with {reason}. To try by hand, back it up and run: "
        f"{shlex.join(upgrade_command(sqlite_uri(path)))}"
    )


def migrate(path: Path, revision: str) -> Path:
    """Migrate a store that has this old format, and return the path of its backup.

    MLflow's migrations are no transaction, so they run on a copy.
    """
    backup = path.with_name(f"{path.name}.{''.join(filter(str.isalnum, revision))}.backup")
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=path.parent) as folder:
        _copy(path, copy := Path(folder, path.name))
        command = upgrade_command(sqlite_uri(copy))
        ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if ended.returncode:
            raise _failure(path, ended.stderr)
        _copy(path, backup)
        _copy(copy, path)
    return backup
