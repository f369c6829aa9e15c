"""`python -m benchmarks [NAME]` runs one benchmark."""

import argparse
import importlib

NAMES = (
    "throughput",
    "main_job",
    "scaling",
    "large_inputs",
    "experiments",
    "tuning",
    "verdicts",
    "coverage",
    "fingerprints",
    "limits",
    "trials",
    "trial_gains",
    "trial_warnings",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", nargs="?", choices=NAMES, default=NAMES[0])
    importlib.import_module(f"benchmarks.{parser.parse_args().name}").main()
