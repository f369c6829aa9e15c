"""How often F-UCB's verdict is "agrees": against the true rate, and against one that is off."""

from pathlib import Path
from typing import Any

from benchmarks.commands import every, sweep
from dashboards import load
from dashboards.text.display import as_text, exponent_table
from fucbcore.theory.exponents import Estimate, Fit
from fucbcore.theory.verdicts import AGREES, TOLERANCE, Evidence, judge

OFF = 0.02


GRIDS = {
    "functionals": every("functional"),
    "families": every("family"),
    "multiscale": "functional=mean family=bernoulli scenario=multiscale d=1,2,3 gamma=0.5,0.75,1 "
    "alpha=0.25,0.5,0.75",
}


def true_limit(row: dict[str, Any]) -> float:
    """In every one of these models the gaps near a tie are of first order in theta."""
    return 1 - row["gamma"] * (1 + row["alpha"]) / (2 * row["gamma"] + row["d"])


def agrees_with(row: dict[str, Any], rate: float) -> bool:
    """With every condition but those on the limit taken as met, which can only add agreements."""
    limit = Estimate(*(row[f"exponent_limit{end}"] for end in ("", "_low", "_high")))
    return judge(Evidence(Fit(), 3, 0, 0, 1e6, limit, Estimate(1)), rate, is_proved=True) == AGREES


def main() -> None:
    rows = []
    for name, grid in GRIDS.items():
        output = Path("results/verdicts", name)
        sweep(f"{grid} skip_invalid=true tracking=false", output)
        exponents = load(output).exponents
        print(f"\n=== {name}\n{as_text(exponent_table(exponents))}")
        rows += exponents.to_dicts()
    agreeing = [row for row in rows if row["verdict"] == AGREES]
    false = [row for row in agreeing if abs(row["upper_rate"] - true_limit(row)) > TOLERANCE]
    print(f"\n{len(agreeing)} of {len(rows)} cells agree, {len(false)} of them falsely.")
    for shift in (-OFF, OFF):
        count = sum(agrees_with(row, true_limit(row) + shift) for row in rows)
        print(f"Against the rate {shift:+}: {count} agree.")
    covered = sum(
        r["exponent_limit_low"] <= true_limit(r) <= r["exponent_limit_high"] for r in rows
    )
    ratios = [row["prediction_ratio"] for row in rows]
    print(f"{covered} intervals hold the true limit.")
    print(f"Simulated / predicted is from {min(ratios):.3f} to {max(ratios):.3f}.")
