"""`python -m pipeline.ui [FOLDER]` opens MLflow's UI on a sweep's runs."""

import argparse
from pathlib import Path

from pipeline.support.errors import program, run_command
from pipeline.tracking.server import HOST, links, serve

__all__ = ["HOST", "links", "main"]


def main() -> int:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.ui"), description="Open MLflow's UI on loopback."
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("results"),
        help="a sweep's folder, or an output folder for its newest sweeps (default: results)",
    )  # fmt: skip
    parser.add_argument("--port", type=int, help="default: 5000, or a free one")
    arguments = parser.parse_args()
    serve(arguments.folder, arguments.port)
    return 0


if __name__ == "__main__":
    run_command(main)
