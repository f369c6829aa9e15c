"""From a sweep's tables to MLflow."""

from pipeline.tracking.database import (
    DATABASE,
    EXPERIMENT,
    connect,
    local_uri,
    output_of,
    tracking_uri,
)
from pipeline.tracking.runs import RUNS_FILE, log_sweep, track

__all__ = [
    "DATABASE", "EXPERIMENT", "RUNS_FILE", "connect", "local_uri", "log_sweep", "output_of",
    "track", "tracking_uri",
]  # fmt: skip
