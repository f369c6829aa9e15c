"""Over 100 seeds: how often 95% intervals hold the truth, and how often a cell warns of skew."""

from pathlib import Path

import polars as pl
from scipy import special

from benchmarks.commands import sweep
from dashboards import load
from fucbcore.base.notes import NoteKind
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

    found = _run("famoss", f"{MEAN} policy=famoss horizons=[1e9]")
    # The mean of all 1,000 replications stands in for the truth.
    off = (pl.col("regret_mean") - pl.col("regret_mean").mean()).abs()
    covers = off <= float(special.stdtrit(9, 0.975)) * pl.col("regret_se")
    warns = _warns_of_skew(found)
    counts = found.curves.select(
        cover=covers.sum(), warn=warns.sum(), neither=(~covers & ~warns).sum()
    )
    print(f"F-aMOSS's mean regret at n = 1e9: {counts.row(0, named=True)}")
