"""MLflow's UI on loopback, with links to a sweep's runs."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import quote, urlencode

from pipeline import offline
from pipeline.errors import CommandError
from pipeline.tracking import DATABASE, RUNS_FILE, local_uri, output_of

HOST = "127.0.0.1"
_MOST_COMPARED = 30  # MLflow's comparison page has a column for each run
_STARTUP_SECONDS = 120


def _free_port(wanted: int | None) -> int:
    if wanted is not None and not 0 < wanted < 65536:
        raise CommandError(f"--port {wanted} is not allowed: it must be from 1 to 65535.")
    for port in [wanted] if wanted else [5000, 0]:
        with contextlib.suppress(OSError), socket.create_server((HOST, port)) as server:
            return server.getsockname()[1]
    raise CommandError(f"--port {wanted} is in use. Choose another, or leave it out.")


def links(folder: Path, port: int) -> list[tuple[str, str]]:
    record = json.loads((folder / RUNS_FILE).read_text())
    # Without the workflow type, the UI opens on its pages for language models.
    base, view = f"http://{HOST}:{port}/#", {"workflowType": "machine_learning"}
    runs = {"runs": json.dumps(record["runs"]), "experiments": json.dumps([record["experiment"]])}
    charts = {"searchFilter": f"tags.`in_sweep.{folder.name}` = 'true'", "compareRunsMode": "CHART"}
    both = [
        ("Compare the runs", f"{base}/compare-runs?{urlencode(runs | view, quote_via=quote)}"),
        (
            "Charts",
            f"{base}/experiments/{record['experiment']}/runs?"
            f"{urlencode(charts | view, quote_via=quote)}",
        ),
    ]
    return both if 1 < len(record["runs"]) <= _MOST_COMPARED else both[1:]


def _wait_for(server: subprocess.Popen[bytes], port: int) -> bool:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return True
        time.sleep(0.2)
    return False


def _stop(server: subprocess.Popen[bytes]) -> None:
    # A browser's open connections can keep the server from ending politely.
    for ending in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(server.pid, ending)
            server.wait(timeout=3)


def serve(folder: Path, wanted_port: int | None) -> None:
    """Until Ctrl-C."""
    if not ((folder / RUNS_FILE).exists() and (output_of(folder) / DATABASE).exists()):
        raise CommandError(
            f"{folder} is not in a local MLflow store. With MLFLOW_TRACKING_URI unset, run "
            "python -m pipeline.upload on it."
        )
    port = _free_port(wanted_port)
    command = [sys.executable, "-m", "mlflow", "ui", "--workers", "1"]
    command += ["--host", HOST, "--port", str(port)]
    command += ["--backend-store-uri", local_uri(output_of(folder))]
    # Job execution serves language-model features only, and costs a dozen processes.
    environment = os.environ | offline.MLFLOW | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            print("Starting MLflow ...", flush=True)
            if _wait_for(server, port):
                for title, link in links(folder, port):
                    print(f"{title}: {link}")
                print("Press Ctrl-C to stop.", flush=True)
                server.wait()
            log.seek(0)
            raise CommandError(f"MLflow's UI stopped: {log.read().decode(errors='replace')[-600:]}")
        except KeyboardInterrupt:
            return
        finally:
            _stop(server)
