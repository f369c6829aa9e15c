"""From a sweep's tables to MLflow."""

from pipeline.tracking.runs import (
    DATABASE,
    EXPERIMENT,
    RUNS_FILE,
    connect,
    local_uri,
    output_of,
    track,
    tracking_uri,
)

__all__ = [
    "DATABASE", "EXPERIMENT", "RUNS_FILE", "connect", "local_uri", "output_of", "track",
    "tracking_uri",
]  # fmt: skip
