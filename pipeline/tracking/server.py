"""MLflow's UI on loopback, with links to a sweep's runs."""

import contextlib
import json
import os
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

import psutil

from pipeline.results.reading import UnreadableSweep, sweep_folder
from pipeline.run import claims
from pipeline.support import offline
from pipeline.support.errors import CommandError, interruptible, warn
from pipeline.tracking.database import DATABASE, connect, local_uri, output_of
from pipeline.tracking.runs import REPORT, RUNS_FILE, explained, log_sweep
from pipeline.tracking.view import link, view_tag

HOST = "127.0.0.1"
_STARTUP_SECONDS = 120


def _free_port(wanted: int | None) -> int:
    """Return the wanted port if it is free. If none is wanted, return 5000 or any free port."""
    if wanted is not None and not 0 < wanted < 65536:
        raise CommandError(f"--port {wanted} is not allowed: it must be from 1 to 65535.")
    for port in [wanted] if wanted else [5000, 0]:
        with contextlib.suppress(OSError), socket.create_server((HOST, port)) as server:
            return server.getsockname()[1]
    raise CommandError(f"--port {wanted} is in use. Choose another, or leave it out.")


def links(folder: Path, port: int) -> list[tuple[str, str]]:
    """Return the titles and addresses of a sweep's view, its charts and its report."""
    record, server = json.loads((folder / RUNS_FILE).read_text()), f"http://{HOST}:{port}"
    experiment, runs = record["experiment"], record["runs"]
    found = [
        ("Compare the runs", link(server, experiment, folder)),
        ("Charts", link(server, experiment, folder, compareRunsMode="CHART")),
    ]
    if runs and (folder / REPORT).exists():
        name = record.get("report", REPORT)
        page = f"{server}/#/experiments/{experiment}/runs/{runs[0]}/artifacts/{name}"
        found.append(("Report", f"{page}?workflowType=machine_learning"))
    return found


def running_links(output: Path, port: int) -> list[tuple[str, str]]:
    """Return a title and an address for the view of each sweep that is running in this folder."""
    if not (output / DATABASE).exists() or not (folders := claims.future_folders(output)):
        return []
    with explained(output):
        experiments = connect(output, local_uri(output)).search_experiments()
    return [
        ("Running now", link(f"http://{HOST}:{port}", experiment.experiment_id, folder))
        for folder in folders
        for experiment in experiments
        if view_tag(folder) in experiment.tags
    ]


def _prepared_links(path: Path, port: int) -> tuple[Path, list[tuple[str, str]]]:
    """Return the output folder of a path, and the links to its latest and its running sweeps."""
    try:
        folder = sweep_folder(path)
    except UnreadableSweep:
        if running := running_links(path.resolve(), port):
            return path.resolve(), running
        raise
    output = output_of(folder)
    # This gives a view to a sweep that has none, and finds the attachments of a moved folder.
    with explained(folder):
        tracked = log_sweep(folder, local_uri(output))
    if tracked.deleted:
        warn(tracked.remark)
    return output, [*links(folder, port), *running_links(output, port)]


def _wait_for(server: psutil.Popen, port: int) -> bool:
    """Wait until the server accepts connections, and return whether it did so in time."""
    deadline = time.monotonic() + _STARTUP_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return True
        time.sleep(0.2)
    return False


def _stop(server: psutil.Popen) -> None:
    """End the server and its children, by force if they do not end when asked."""
    # A browser's open connections can keep the server from ending politely.
    members = [server]
    with contextlib.suppress(psutil.Error):
        members += server.children(recursive=True)
    for ending in (psutil.Process.terminate, psutil.Process.kill):
        for member in members:
            with contextlib.suppress(psutil.Error):
                ending(member)
        _, members = psutil.wait_procs(members, timeout=3)


def serve(folder: Path, wanted_port: int | None) -> None:
    """Serve MLflow's UI and print its links, until the user presses Ctrl-C.

    `folder` is a sweep's, or an output folder in which a sweep has finished or is running.
    """
    port = _free_port(wanted_port)
    output, addresses = _prepared_links(folder, port)
    print("Starting MLflow ...", flush=True)
    command = [sys.executable, "-m", "mlflow", "ui", "--workers", "1"]
    command += ["--host", HOST, "--port", str(port)]
    command += ["--backend-store-uri", local_uri(output)]
    # Job execution serves language-model features only, and costs a dozen processes.
    environment = os.environ | offline.MLFLOW | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & would have it ignored
    with interruptible(), tempfile.TemporaryFile() as log:
        server = psutil.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            if _wait_for(server, port):
                for title, address in addresses:
                    print(f"{title}: {address}")
                print("Press Ctrl-C to stop.", flush=True)
                server.wait()
            log.seek(0)
            raise CommandError(f"MLflow's UI stopped: {log.read().decode(errors='replace')[-600:]}")
        except KeyboardInterrupt:
            return
        finally:
            _stop(server)
