"""`python -m pipeline.upload FOLDER...` logs finished sweeps to MLflow."""

import argparse
from pathlib import Path

from pipeline.results.reading import sweep_folder
from pipeline.support.errors import program, run_command
from pipeline.tracking.runs import explained, log_sweep
from pipeline.tracking.view import remote_link


def main() -> int:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.upload"),
        description=(
            "Log finished sweeps to MLFLOW_TRACKING_URI, or to their output folder's store."
        ),
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="a sweep's folder")
    parser.add_argument("--restore", action="store_true", help="bring back runs that you deleted")
    arguments = parser.parse_args()
    for folder in list(map(sweep_folder, arguments.folders)):
        with explained(folder):
            tracked = log_sweep(folder, restore=arguments.restore)
        print(f"{folder}: {len(tracked.runs)} runs are in MLflow. {tracked.remark}".strip())
        if address := remote_link(tracked.experiment, folder):
            print(address)
    return 0


if __name__ == "__main__":
    run_command(main)
