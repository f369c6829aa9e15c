"""A digest of the exact results on each engine path, policy and partition.

Run it before and after a change that should move no result, and compare the two outputs.
"""

import hashlib
import shlex
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.commands import every, sweep
from dashboards import load

BINNED = "policy=band_ucb,elimination,explore_commit,famoss,fucb,thompson,uniform"
IN_ORDER = "engine=sequential horizons=[5000] trace=true"
TRIAL = "scenario=trial scenario.arm=t scenario.outcome=y scenario.covariates=[x,g]"
GRIDS = {
    "every functional": f"{every('functional')} family.support=[1,2] arms=3 horizons=[500] "
    "policy=fucb,thompson",
    "policies and partitions": f"{BINNED} {every('partition')} functional=mean,cvar "
    f"d=2 arms=3 scenario=smooth {IN_ORDER}",
    "late outcomes": f"{BINNED} partition=cubic,adaptive delay=0,70 batch=9 {IN_ORDER}",
    "fused": "functional=mean,kolm_welfare policy=fucb,famoss arms=2,3 engine=sequential "
    "horizons=[1e6]",
    "by subject, averages and lanes": "functional=mean,gini_welfare,atkinson_welfare "
    f"{every('family')} policy=fucb,famoss,thompson horizons=[1e3,1e5]",
    "trajectories": "functional=mean,gini_welfare,quantile,trimmed_mean,sen policy=fucb,famoss "
    "arms=2,3 partition.per_axis=2 horizons=[8e5]",
    "sampled bins": f"scenario=crossing,smooth,rough,bumps,multiscale {every('covariates')} d=3 "
    "functional=mean family=bernoulli partition=cubic,doubling engine.max_bins=16 horizons=[1e8]",
    "a trial": f"{TRIAL} functional=mean,cvar policy=fucb,thompson partition=cubic,adaptive "
    "horizons=[2000]",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        rng, trial = np.random.default_rng(0), Path(name, "trial.csv")
        columns = {"t": rng.integers(3, size=900), "g": rng.integers(2, size=900)}
        pl.DataFrame(columns | {"x": rng.random(900), "y": rng.random(900)}).write_csv(trial)
        for title, grid in GRIDS.items():
            keys = f"{grid} replications=2 skip_invalid=true tracking=false backend=serial"
            keys += f" scenario.path={shlex.quote(str(trial))}" * (TRIAL in grid)
            sweep(keys, Path(name, "results"))
            found = load(Path(name, "results"))
            print(f"{title}: {found.exponents.height} cells", flush=True)
            for table, rows in found.tables.items():
                if table == "notes":  # it only repeats what other tables have
                    continue
                kept = rows.drop("seconds", "code", "scenario.path", "account", strict=False)
                print(f"  {table}: {hashlib.sha256(repr(kept.rows()).encode()).hexdigest()[:16]}")
