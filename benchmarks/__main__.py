"""`python -m benchmarks [NAME] [--against REVISION]` runs one benchmark."""

import argparse
import importlib

COMPARING = ("precision", "waiting", "textbook", "scaling")
NAMES = (
    "throughput",
    *COMPARING,
    "unbiased",
    "stopping",
    "main_job",
    "estimates",
    "three_hosts",
    "large_inputs",
    "experiments",
    "tuning",
    "rival_tuning",
    "regression",
    "verdicts",
    "known_verdicts",
    "own_models",
    "policy_limits",
    "coverage",
    "explore",
    "explore_findings",
    "fingerprints",
    "limits",
    "scipy_laws",
    "trials",
    "trial_gains",
    "trial_warnings",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", nargs="?", choices=NAMES, default=NAMES[0])
    parser.add_argument("--against", metavar="REVISION", help=f"for {', '.join(COMPARING)}")
    given = parser.parse_args()
    if given.against and given.name not in COMPARING:
        parser.error(f"--against is only for {', '.join(COMPARING)}")
    options = {"against": given.against} if given.against else {}
    importlib.import_module(f"benchmarks.{given.name}").main(**options)
