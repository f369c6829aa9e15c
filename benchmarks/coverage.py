"""Over 100 seeds: how often 95% intervals hold the truth, and how often a cell warns of skew."""

from pathlib import Path

import polars as pl
from scipy import special

from benchmarks.commands import sweep
from dashboards import load
from fucbcore.base.notes import NoteKind
from fucbcore.families import Bernoulli
from fucbcore.functionals import Mean
from fucbcore.partitions import Cubic
from fucbcore.policies import FAMOSS
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Crossing
from fucbcore.simulation import Simulation
from fucbcore.theory.leap_prediction import leap_case, predict_in_leaps
from fucbcore.theory.verdicts import AGREES
from pipeline.results.reading import SweepTables

MEAN = "functional=mean family=bernoulli"


def _run(name: str, keys: str) -> SweepTables:
    output = Path("results/coverage", name)
    sweep(f"{keys} 'seed=range(100)' tracking=false", output)
    return load(output)


def _warns_of_skew(found: SweepTables) -> pl.Expr:
    return pl.col("cell").is_in(found.notes.filter(kind=NoteKind.SKEWED.value)["cell"].to_list())


def main() -> None:
    for name, keys in (("gini_welfare", "d=1"), ("mean", MEAN)):
        found = _run(name, keys)
        counts = found.exponents.select(
            cover=pl.lit(0.5).is_between("exponent_limit_low", "exponent_limit_high").sum(),
            agree=(pl.col("verdict") == AGREES).sum(),
            warn=_warns_of_skew(found).sum(),
        )
        print(f"F-UCB's limit for {name}: {counts.row(0, named=True)}", flush=True)

    famoss()


def famoss() -> None:
    found = _run("famoss", f"{MEAN} policy=famoss horizons=[1e9]")
    # The mean of all 1,000 replications stands in for the truth, and leaps check that.
    truth = float(found.replications["regret"].to_numpy().mean())
    off = (pl.col("regret_mean") - truth).abs()
    covers = off <= float(special.stdtrit(9, 0.975)) * pl.col("regret_se")
    error = (pl.col("regret_se") / truth).median()
    counts = found.curves.select(cover=covers.sum(), warn=_warns_of_skew(found).sum(), error=error)
    print(f"F-aMOSS's mean regret at n = 1e9 is {truth:.0f}: {counts.row(0, named=True)}")
    population = Synthetic(functional=Mean(), family=Bernoulli(), scenario=Crossing())
    simulation = Simulation(population=population, policy=FAMOSS(), partition=Cubic())
    print(predict_in_leaps(leap_case(simulation), 10**9, share=10))
