"""From one cell's replications to its regret curve and its exponents."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fucbcore.bounds import Bounds
from fucbcore.checks import Unsupported
from fucbcore.laws import Array
from fucbcore.population import Synthetic
from pipeline.cells import Cell
from pipeline.exponents import Evidence, fit_exponent, fitted_horizons, judge

Row = dict[str, Any]
_RATES = ("upper_rate", "lower_rate", "suboptimal_upper_rate", "suboptimal_lower_rate")


class Summary(NamedTuple):
    cell: Cell
    replications: pl.DataFrame
    curve: list[Row]
    exponents: Row


def by_horizon(replications: pl.DataFrame, column: str) -> dict[int, Array]:
    """NumPy does the averaging, since Polars' grouped means are not the same from run to run."""
    horizons, starts = np.unique(replications["n"].to_numpy(), return_index=True)
    return dict(
        zip(horizons.tolist(), np.split(replications[column].to_numpy(), starts[1:]), strict=True)
    )


def standard_error(sample: Array) -> float | None:
    return float(sample.std(ddof=1)) / math.sqrt(sample.size) if sample.size > 1 else None


def bounds_of(cell: Cell) -> Bounds | None:
    population = cell.simulation.population
    return Bounds(cell.simulation, population) if isinstance(population, Synthetic) else None


def _lipschitz(cell: Cell) -> float | None:
    try:
        return float(cell.simulation.rule.target.lipschitz)
    except Unsupported:
        return None


def _curve(cell: Cell, replications: pl.DataFrame, bounds: Bounds | None) -> list[Row]:
    regrets, wrong, bins = (by_horizon(replications, c) for c in ("regret", "suboptimal", "bins"))
    # A binwise replication estimates the mean regret, and is not a draw of regret.
    are_draws = not cell.simulation.is_binwise
    rows = []
    for n, regret in regrets.items():
        uniform, mean_wrong = cell.simulation.population.uniform_loss(n), float(wrong[n].mean())
        rows.append(
            {
                "n": n,
                "replications": regret.size,
                "bins": float(bins[n].mean()),
                "regret_mean": float(regret.mean()),
                "regret_se": standard_error(regret),
                "regret_q90": float(np.quantile(regret, 0.9)) if are_draws else None,
                "regret_max": float(regret.max()) if are_draws else None,
                "suboptimal_mean": mean_wrong,
                "suboptimal_se": standard_error(wrong[n]),
                "uniform_regret": uniform.regret,
                "uniform_suboptimal": uniform.suboptimal,
                "upper_bound": bounds and bounds.upper_bound(n),
                "lower_bound": bounds and bounds.lower_bound(n),
                "suboptimal_lower_bound": bounds and bounds.suboptimal_lower_bound(n),
                "implied_regret": bounds and bounds.regret_implied_by(mean_wrong, n),
            }
        )
    return rows


def exponents_of(
    cell: Cell, replications: pl.DataFrame, curve: list[Row], bounds: Bounds | None
) -> Row:
    fitted, top = fitted_horizons([row["n"] for row in curve]), curve[-1]
    alpha = cell.parameters["alpha"] or 0
    fits = {}
    row: Row = {}
    # Theorems 3.7 and 3.8 give these powers of the logarithm.
    for prefix, column, power in (
        ("", "regret", 1),
        ("suboptimal_", "suboptimal", alpha / (1 + alpha)),
    ):
        samples = by_horizon(replications, column)
        fits[column] = fit = fit_exponent(fitted, [samples[n] for n in fitted], power)
        names = ("exponent", "exponent_low", "exponent_high", "exponent_adjusted")
        row |= {prefix + name: value for name, value in zip(names, fit, strict=True)}

    rates = bounds.rates if bounds else dict.fromkeys(_RATES)
    uniform = top["uniform_regret"]
    share, share_se = (
        (top["regret_mean"] / uniform, (top["regret_se"] or 0) / uniform) if uniform else (1, 0)
    )
    evidence = Evidence(fits["regret"], len(fitted), share, share_se, top["n"] / top["bins"])
    # Bins that do not shrink with n end in linear regret, whatever slope they pass through.
    shrinks = len(curve) == 1 or curve[0]["bins"] < top["bins"]
    rate = rates["upper_rate"] or (rates["lower_rate"] if shrinks else None)
    notes = (
        bounds.notes if bounds else ["The paper's bounds and rates are not claimed for a trial."]
    )
    return {
        **row,
        **rates,
        "fitted_horizons": fitted,
        "top_horizon": top["n"],
        "share_of_uniform": float(share),
        "verdict": judge(evidence, rate, is_proved=rates["upper_rate"] is not None),
        "notes": " ".join(notes),
        "lipschitz": _lipschitz(cell),
        "holder": bounds and bounds.holder,
        "margin": bounds and bounds.margin,
        "code": cell.code,
    }


def summarise(cell: Cell, replications: pl.DataFrame) -> Summary:
    bounds = bounds_of(cell)
    curve = _curve(cell, replications, bounds)
    return Summary(cell, replications, curve, exponents_of(cell, replications, curve, bounds))
