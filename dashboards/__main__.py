"""`python -m dashboards FOLDER...` rebuilds a sweep's report, or compares several sweeps."""

import argparse
import sys
from pathlib import Path

from pipeline.results.reading import UnreadableSweep, load
from pipeline.support.errors import program


def main() -> None:
    parser = argparse.ArgumentParser(
        prog=program("dashboards"),
        description="Rebuild a sweep's report from its tables, or compare several.",
    )
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="a sweep's folder, or an output folder for its latest sweep",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="default: the sweep's own folder, or ./comparison for several",
    )
    arguments = parser.parse_args()
    from dashboards.report import write_report  # Altair takes a second to import

    try:
        sweeps = [load(folder) for folder in arguments.folders]
        folder = arguments.output or (sweeps[0].folder if len(sweeps) == 1 else Path("comparison"))
        print(f"Report: {write_report(sweeps, folder)}")
    except (UnreadableSweep, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
