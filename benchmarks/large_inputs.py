"""Reading and preparing large trials, and running with many covariates."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import sweep

TRIAL = "scenario=trial scenario.arm=arm scenario.outcome=y scenario.covariates=[age,income,site]"


def _write_trial(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "arm": rng.choice(["control", "course", "cash"], rows),
        "y": rng.lognormal(9, 1, rows).round(2),
        "age": rng.integers(18, 70, rows),
        "income": rng.lognormal(9, 1, rows).round(2),
        "site": rng.choice(list("ABCDE"), rows),
    }
    pl.DataFrame(columns | {f"unused{k}": rng.random(rows) for k in range(5)}).write_csv(path)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rows in (1000, 100_000, 300_000, 1_000_000):
            _write_trial(folder / "trial.csv", rows)
            measured = sweep(f"{TRIAL} scenario.path={folder}/trial.csv dry_run=true", folder)
            print(
                f"{rows:,} rows, with 19 placebos: {measured.seconds:.1f} s, "
                f"{measured.driver_memory:.2f} GB"
            )
        for engine in ("sequential", "binwise"):
            for backend in ("serial", "ray"):
                arguments = f"d=20 horizons=[1e5] engine={engine} backend={backend}"
                print(
                    f"{arguments}: {sweep(arguments, folder / backend, watch=True).memory:.2f} GB"
                )
