"""MLflow's store for an output folder, wherever that folder now is."""

import contextlib
import hashlib
import os
import shlex
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock

from fucbcore.base.files import write_atomically
from pipeline.support import offline
from pipeline.support.errors import CommandError, warn
from pipeline.tracking import migration
from pipeline.tracking.passwords import without_passwords

EXPERIMENT = "fucb"
DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
_PAGE = 100  # runs. A server takes seconds for a thousand of ours


def output_of(folder: Path) -> Path:
    """Return the output folder whose MLflow store serves this sweep."""
    folder = folder.resolve()
    return folder.parents[1] if folder.parent.name == "sweeps" else folder


def local_uri(output: Path, name: str = DATABASE) -> str:
    """Return the address of the SQLite database in an output folder."""
    return migration.sqlite_uri(output / name)


def tracking_uri(output: Path) -> str:
    """Return MLFLOW_TRACKING_URI if it is set, or else the output folder's own database."""
    return os.environ.get("MLFLOW_TRACKING_URI") or local_uri(output)


def database_of(uri: str) -> Path | None:
    """Return the file that an SQLite address names, or None for any other address."""
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").resolve() if uri.startswith("sqlite:///") else None


def path_of(uri: str) -> Path | None:
    """Return the path of attachments that are on this machine, or None if they are not."""
    parts = urlsplit(uri)
    return Path(url2pathname(parts.path)) if parts.scheme == "file" else None


def lock(output: Path) -> FileLock:
    """Return the lock that lets one process at a time use an output folder's MLflow store.

    Two processes that create the database at once break it, and both would add the same runs.
    """
    return FileLock(output / ".mlflow.lock")


def _usual_cache() -> Path:
    from fucbcore.compiled.cache import cache_folder  # slow, so the tracker's process is told it

    return cache_folder()


def _empty_database(cache: Path) -> bytes:
    """Return the content of an empty MLflow database.

    It takes seconds to make, so a copy is kept in `cache`, under a name that holds its checksum.
    """
    import mlflow

    def name(content: bytes) -> str:
        return f"mlflow-{mlflow.__version__}-{hashlib.sha256(content).hexdigest()[:16]}.db"

    with contextlib.suppress(OSError):
        for path in cache.glob("mlflow-*.db"):
            if name(content := path.read_bytes()) == path.name:
                return content
    # Windows cannot rename or remove a file that MLflow still has open, so it is copied.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        mlflow.MlflowClient(local_uri(Path(folder)))
        content = Path(folder, DATABASE).read_bytes()
    with contextlib.suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        write_atomically(cache / name(content), content)
    return content


def _follow_move(output: Path) -> None:
    """Point the database at the attachments' present place, in case the folder has moved.

    MLflow records where attachments are by absolute paths, and has no call to change those.
    """
    home = output / ARTIFACTS
    here = home.as_uri()
    with contextlib.closing(sqlite3.connect(output / DATABASE, timeout=60)) as database, database:
        # MLflow's own first experiment points into whichever folder the command was run from.
        database.execute(
            "UPDATE experiments SET artifact_location = ?1 WHERE artifact_location != ?1 "
            "AND (artifact_location LIKE ?2 OR experiment_id = 0)",
            (here, f"file:%/{ARTIFACTS}"),
        )
        runs = database.execute(
            "SELECT run_uuid, artifact_uri FROM runs "
            "WHERE artifact_uri != ? || '/' || run_uuid || '/artifacts'",
            (here,),
        ).fetchall()
        for run, uri in runs:
            tail = f"/{run}/artifacts"
            if uri.endswith(f"/{ARTIFACTS}{tail}") and (old := path_of(uri)):
                # After a move, the first release went on writing to the old place.
                if old.is_dir() and not (home / run).exists():
                    shutil.copytree(old, home / run / "artifacts", symlinks=True)
                database.execute(
                    "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", (here + tail, run)
                )


def _bring_up_to_date(path: Path, empty: bytes, remark: Callable[[str], object]) -> None:
    """Migrate a database if its format is not that of the `empty` one, which this MLflow made.

    MLflow itself would refuse it, or else migrate it with no backup.
    """
    with contextlib.closing(sqlite3.connect(":memory:")) as new:
        new.deserialize(empty)
        wanted = migration.revision_of(new)
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as old:
        revision = migration.revision_of(old)
    if revision and revision != wanted:
        backup = migration.migrate(path, revision)
        remark(f"{path} was migrated for this release of MLflow. Its old form is {backup.name}.")


def _client(uri: str) -> Any:
    """Return MLflow's client, or say how to migrate a store that is not ours to change."""
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    try:
        return MlflowClient(uri)
    except MlflowException as error:
        if "out-of-date database schema" not in str(error):
            raise
    *command, address = migration.upgrade_command(uri)
    is_secret = without_passwords(uri, uri) != uri
    shown = '"$MLFLOW_TRACKING_URI"' if is_secret else shlex.quote(address)
    raise CommandError(
        "The database of MLFLOW_TRACKING_URI has the format of another release of MLflow. If that "
        f"is an earlier one, back the database up and run: {shlex.join(command)} {shown}"
    )


def connect(
    output: Path,
    uri: str | None = None,
    *,
    cache: Path | None = None,
    remark: Callable[[str], object] = warn,
) -> Any:
    """Return an MLflow client, after creating or updating the folder's database if it is used.

    `remark` is told of a migration.
    """
    offline.switch_off_mlflow()
    output = output.resolve()
    uri, path = uri or tracking_uri(output), output / DATABASE
    with lock(output):
        if database_of(uri) == path.resolve():
            empty = _empty_database(cache or _usual_cache())
            if not path.exists():
                # Whole, since a database that was cut short could not be opened again.
                write_atomically(path, empty)
            _bring_up_to_date(path, empty, remark)
            _follow_move(output)
        return _client(uri)


def all_runs(client: Any, experiment: str, condition: str = "") -> list[Any]:
    """Return every run of an experiment that meets the condition, including deleted runs."""
    from mlflow.entities import ViewType

    runs, token = [], None
    while True:
        page = client.search_runs([experiment], condition, ViewType.ALL, _PAGE, page_token=token)
        runs += page
        if not (token := page.token):
            return runs


def chosen_experiment(client: Any) -> str | None:
    """Return the name of the experiment that MLflow's own variables ask for, or None."""
    name, number = (os.environ.get(f"MLFLOW_EXPERIMENT_{key}") for key in ("NAME", "ID"))
    numbered = client.get_experiment(number).name if number else None
    if name and numbered and name != numbered:
        raise CommandError(
            f"MLFLOW_EXPERIMENT_ID={number} is {numbered!r}, and MLFLOW_EXPERIMENT_NAME is "
            f"{name!r}. Set only one."
        )
    return name or numbered


def experiment_named(client: Any, name: str) -> str:
    """Return the id of the experiment with this name, which is made or restored if need be."""
    found = client.get_experiment_by_name(name)
    if not found:
        database = database_of(client.tracking_uri)
        return client.create_experiment(name, database and (database.parent / ARTIFACTS).as_uri())
    if found.lifecycle_stage != "active":
        # A deleted experiment keeps its name, and restoring it also restores its runs.
        client.restore_experiment(found.experiment_id)
        for run in all_runs(client, found.experiment_id):
            client.delete_run(run.info.run_id)
    return found.experiment_id
