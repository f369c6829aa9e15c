"""A sweep's report as an attachment of its first run."""

import filecmp
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from pipeline.tracking import database, view

REPORT = "report.html"
_REPORT_OF = "fucb.report_of"  # the sweep whose report is a run's report.html


def _report_name(client: Any, folder: Path, run: Any, home: Path | None) -> str:
    """Return `report.html`, unless an earlier sweep that shares this run has that name."""
    own = f"report-{view.view_key(folder)}.html"
    if owner := run.data.tags.get(_REPORT_OF):
        return REPORT if owner == view.view_key(folder) else own
    # Earlier releases kept no note of whose report a run has.
    if home:
        is_free = not (home / REPORT).exists() or filecmp.cmp(home / REPORT, folder / REPORT)
    else:
        is_free = REPORT not in {one.path for one in client.list_artifacts(run.info.run_id)}
    if is_free:
        client.set_tag(run.info.run_id, _REPORT_OF, view.view_key(folder))
    return REPORT if is_free else own


def attach_report(client: Any, folder: Path, run_id: str) -> str:
    """Attach the sweep's report, if it has one, and return the attachment's name."""
    if not (report := folder / REPORT).exists():
        return REPORT
    run = client.get_run(run_id)
    home = database.path_of(run.info.artifact_uri)
    name = _report_name(client, folder, run, home)
    if not home:
        with tempfile.TemporaryDirectory() as scratch:
            client.log_artifact(run_id, str(shutil.copy(report, Path(scratch, name))))
        return name
    (home / name).unlink(missing_ok=True)
    try:
        os.link(report, home / name)  # on the same disk, a second name takes no space
    except OSError:
        shutil.copy(report, home / name)
    return name
