"""The `fucb` command."""

import argparse
import importlib
import os
import sys

import fucb
from pipeline.support.errors import run_command

_COMMANDS = {
    "sweep": ("pipeline.sweep", "run a study, as in: fucb sweep -m d=1,2,3"),
    "rerun": (
        "pipeline.commands.rerun",
        "repeat a sweep, and say whether the numbers are the same",
    ),
    "list": ("pipeline.commands.history", "show past sweeps"),
    "prune": ("pipeline.commands.prune", "free space, after saying what would be removed"),
    "node": ("pipeline.commands.node", "run a node of a Ray cluster that contacts nothing outside"),
    "ui": ("pipeline.ui", "open MLflow's UI on a sweep's runs"),
    "upload": ("pipeline.upload", "log finished sweeps to MLflow"),
    "report": ("dashboards.__main__", "rebuild a sweep's report, or compare several"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="fucb", description=fucb.__doc__)
    parser.add_argument("--version", action="version", version=f"fucb {fucb.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (_, meaning) in _COMMANDS.items():
        commands.add_parser(name, help=meaning)
    name = parser.parse_args(sys.argv[1:2]).command
    sys.argv[:2] = [f"fucb {name}"]
    sys.path.append(os.getcwd())  # for plug-ins, and last so that it shadows nothing
    run_command(importlib.import_module(_COMMANDS[name][0]).main)


if __name__ == "__main__":
    main()
