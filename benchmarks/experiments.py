"""Every named experiment, in results/experiments, checked against the paper's explicit bounds."""

import sys
from pathlib import Path

import polars as pl

from benchmarks.commands import sweep
from dashboards import load
from dashboards.text.terminal import summary_text
from pipeline.config.hydra.grid import CONF


def violations(curves: pl.DataFrame, at_papers_bumps: bool) -> dict[str, int]:
    regret, wrong = pl.col("regret_mean"), pl.col("suboptimal_mean")
    rules = {
        "Theorem 3.1": regret > pl.col("upper_bound"),
        "Lemma C.1": regret < pl.col("implied_regret"),
    }
    if at_papers_bumps:
        rules["Theorem 3.9, regret"] = regret < pl.col("lower_bound")
        rules["the floor"] = regret < pl.col("regret_floor")
        rules["Theorem 3.9, wrong assignments"] = wrong < pl.col("suboptimal_lower_bound")
    return {name: curves.filter(broken).height for name, broken in rules.items()}


def main() -> None:
    failed = False
    for name in sorted(path.stem for path in (CONF / "experiment").glob("*.yaml")):
        output = Path("results/experiments", name)
        seconds = sweep(f"+experiment={name} tracking=false", output).seconds
        found = load(output)
        broken = violations(
            found.curves,
            at_papers_bumps=(found.curves["scenario"] == "bumps").all() and name != "worst_case",
        )
        print(
            f"\n=== {name}, {seconds:.0f} s. Points that break a bound: "
            f"{broken}\n{summary_text(found)}"
        )
        failed |= any(broken.values())
    sys.exit(failed)
