"""Switches that keep Ray and MLflow from contacting the outside. Both read them on import."""

import os

RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Under `uv run`, Ray would copy the working directory and build a second environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Without this, Ray searches for its address through a socket aimed at a public server. With it, a
# node that is given no address keeps to loopback. Despite its name it works on Linux too.
RAY_ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
MLFLOW = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def switch_off_ray(*, loopback: bool) -> None:
    """Switch off Ray's usage reports, and with `loopback` also keep Ray to this machine."""
    os.environ.update(RAY | (RAY_ON_LOOPBACK if loopback else {}))


def switch_off_mlflow() -> None:
    """Switch off MLflow's telemetry, and make it quiet and quick to give up on a server."""
    os.environ.update(MLFLOW)
    # By default one call to a server that is down blocks for four minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
