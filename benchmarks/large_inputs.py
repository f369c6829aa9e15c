"""Reading and analysing large trials, and running with many covariates."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.commands import sweep

TRIAL = "scenario=trial scenario.arm=arm scenario.outcome=y scenario.covariates=[age,income,site]"
_TRIALS = [(100_000, "dry_run=true"), (1_000_000, "dry_run=true"), (1_000_000, "")]


def _write_trial(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    columns: dict[str, Any] = {
        "arm": rng.choice(["control", "course", "cash"], rows),
        "y": rng.lognormal(9, 1, rows).round(2),
        "age": rng.integers(18, 70, rows),
        "income": rng.lognormal(9, 1, rows).round(2),
        "site": rng.choice(list("ABCDE"), rows),
    }
    helped = (columns["arm"] == "course") & (columns["age"] < 35) | (
        (columns["arm"] == "cash") & (columns["site"] == "A")
    )
    columns["y"] = (columns["y"] * (1 + 0.2 * helped) + columns["income"] / 4).round(2)
    pl.DataFrame(columns | {f"unused{k}": rng.random(rows) for k in range(5)}).write_csv(path)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rows, keys in _TRIALS:
            _write_trial(folder / "trial.csv", rows)
            output = folder / f"{rows}-{len(keys)}"
            measured = sweep(f"{TRIAL} scenario.path={folder}/trial.csv {keys}", output, watch=True)
            print(f"{rows:,} rows {keys}: {measured.seconds:.0f} s, {measured.memory:.2f} GB")
        for engine in ("sequential", "binwise"):
            for backend in ("serial", "ray"):
                arguments = f"d=20 horizons=[1e5] engine={engine} backend={backend}"
                print(
                    f"{arguments}: {sweep(arguments, folder / backend, watch=True).memory:.2f} GB"
                )
