"""`policy=regression` against bins and against rivals, at long horizons, and in time and memory."""

import functools
import tempfile
import timeit
import tracemalloc
from pathlib import Path
from typing import Any

import polars as pl

import fucb
from benchmarks.rivals import baseline
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Simulation

LEAGUE = {"scenario": ["crossing", "smooth", "rough"], "d": [1, 2, 3]}
OTHERS = {
    "scenario": ["wheel", "regions", "irrelevant", "spread"],
    "scenario.delta": [0.5, 0.7, 0.9, 0.95, 0.99],
}
RIVALS = ["linear_thompson", "greedy", "forest", "squarecb"]
CASE = ["scenario", "scenario.delta", "d", "functional", "n"]


def _regrets(output: Path, *problems: dict[str, Any], **keys: Any) -> pl.DataFrame:
    """A row for each case, and a column for each policy."""
    keys = {"horizons": [1e4], "tracking": False, "report": False, "output": output} | keys
    sweeps = [fucb.sweep(**problem, **keys) for problem in problems]
    curves = pl.concat([sweep.curves for sweep in sweeps if sweep], how="diagonal_relaxed")
    case = [key for key in CASE if key in curves.columns]
    return curves.pivot("policy", index=case, values="regret_mean")


def _show_gain(title: str, table: pl.DataFrame, rival: pl.Expr, *by: str) -> None:
    table = table.with_columns(gain=rival / pl.col("regression"))
    gain = pl.col("gain")
    summary = {"times less": gain.log().mean().exp(), "least": gain.min(), "cases": pl.len()}
    print(f"\n{title}", table, table.select(**summary), sep="\n")
    for key in by:
        print(table.group_by(key, maintain_order=True).agg(**summary))


def _costs() -> None:
    population = Synthetic(
        functional=fucb.functionals.GiniWelfare(),
        family=fucb.families.Beta(),
        scenario=fucb.scenarios.Smooth(),
        d=3,
    )
    simulation = Simulation(
        population=population, policy=fucb.policies.Regression(), partition=fucb.partitions.Single()
    )
    baseline(1000), simulation.replicate(1000, 0, 0)
    textbook = min(timeit.repeat(lambda: baseline(10**7), number=1, repeat=3)) / 10**7
    for n in (10**4, 10**5, 10**6):
        run = functools.partial(simulation.replicate, n, 0, 0)
        each = min(timeit.repeat(run, number=1, repeat=3 if n < 10**6 else 1)) / n
        tracemalloc.start()
        run()
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"n={n}: {each * 1e6:.1f} µs, {each / textbook:.0f} textbook steps, {memory:.0f} MB")


def main() -> None:
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=3)
    _costs()
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder)
        three = ["mean", "gini_welfare", "cvar"]
        policy = ["regression", "thompson"]
        table = _regrets(
            output, LEAGUE, OTHERS, functional=three, policy=policy, partition="adaptive"
        )
        _show_gain("Thompson on adaptive bins", table, pl.col("thompson"), "functional", "scenario")

        table = _regrets(output, LEAGUE, OTHERS, functional="mean", policy=["regression", *RIVALS])
        _show_gain("Each problem's best rival", table, pl.min_horizontal(RIVALS), "scenario")

        policy, five = ["regression", "fucb"], [*three, "quantile", "fgt"]
        sizes = {"horizons": [1e4, 1e5], "replications": 5}
        table = _regrets(output, LEAGUE, functional=five, policy=policy, **sizes)
        _show_gain("F-UCB", table, pl.col("fucb"), "n", "d", "functional")

        hard = {"scenario": ["rough", "multiscale"], "d": [1, 2]}
        table = _regrets(output, hard, policy=policy, horizons=[1e5, 1e6], replications=3)
        per_thousand = table.with_columns(pl.col(policy) * 1000 / pl.col("n"))
        _show_gain("Regret per 1,000 subjects", per_thousand, pl.col("fucb"))
