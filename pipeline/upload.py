"""`python -m pipeline.upload FOLDER...` logs finished sweeps to MLflow."""

import argparse
from pathlib import Path

from pipeline.errors import CommandError, one_line, program, run_command
from pipeline.results.reading import UnreadableSweep, sweep_folder
from pipeline.tracking import track


def main() -> int:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.upload"),
        description=(
            "Log finished sweeps to MLFLOW_TRACKING_URI, or to their output folder's store."
        ),
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="a sweep's folder")
    for given in parser.parse_args().folders:
        try:
            folder = sweep_folder(given)
            print(f"{folder}: {track(folder)} runs are in MLflow.")
        except UnreadableSweep as error:
            raise CommandError(str(error)) from None
        except (
            Exception
        ) as error:  # MLflow raises its own kinds, and those of its database and network
            raise CommandError(f"MLflow did not take {given}: {one_line(error)}") from None
    return 0


if __name__ == "__main__":
    run_command(main)
