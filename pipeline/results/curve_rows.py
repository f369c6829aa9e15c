"""A cell's rows of `curves`: its losses, predictions and bounds at each horizon."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array
from fucbcore.engines.result import AnalysisQuality
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.leap_prediction import Prediction
from pipeline.results.facts import Summarised

Row = dict[str, Any]
Z_95 = 1.96  # the normal quantile of a two-sided 95% interval


def by_horizon(replications: pl.DataFrame, column: str) -> dict[int, Array]:
    """Split a column into an array for each horizon. The rows must be sorted by horizon.

    NumPy then does the averaging, since Polars' grouped means are not the same from run to run.
    """
    horizons, starts = np.unique(replications["n"].to_numpy(), return_index=True)
    return dict(
        zip(horizons.tolist(), np.split(replications[column].to_numpy(), starts[1:]), strict=True)
    )


def standard_error(sample: Array) -> float | None:
    return float(sample.std(ddof=1)) / math.sqrt(sample.size) if sample.size > 1 else None


def _appraisals(replications: pl.DataFrame) -> dict[int, Row]:
    """Return the mean measures of the analysis, such as coverage and power, by horizon.

    They are null if some run was too small to be analysed.
    """
    rows: dict[int, Row] = defaultdict(dict)
    for name in AnalysisQuality._fields:
        for n, sample in by_horizon(replications, name).items():
            is_known = not np.isnan(sample).any()
            rows[n][name] = float(sample.mean()) if is_known else None
            if name in ("coverage", "interval_width", "rule_regret"):
                rows[n][f"{name}_se"] = standard_error(sample) if is_known else None
            if name == "power":
                ends = _wilson(sample) if is_known else (None, None)
                rows[n]["power_low"], rows[n]["power_high"] = ends
    return rows


def _wilson(events: Array) -> tuple[float, float]:
    """Return Wilson's 95% interval for the share of ones among the events."""
    share, doubt = float(events.mean()), Z_95**2 / events.size
    centre, half = share + doubt / 2, math.sqrt(doubt * share * (1 - share) + doubt**2 / 4)
    return max((centre - half) / (1 + doubt), 0), min((centre + half) / (1 + doubt), 1)


def curve_rows(
    cell: Summarised,
    replications: pl.DataFrame,
    bounds: Bounds | None,
    predictions: Mapping[int, Prediction],
) -> list[Row]:
    """Return a cell's rows of `curves`: its losses, predictions and bounds at each horizon."""
    regrets, wrong, bins = (by_horizon(replications, c) for c in ("regret", "suboptimal", "bins"))
    are_draws = cell.simulation.runs_on.gives_draws
    rows, appraisals = [], _appraisals(replications)
    for n, regret in regrets.items():
        uniform, mean_wrong = cell.simulation.population.uniform_loss(n), float(wrong[n].mean())
        predicted = predictions.get(n)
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
                "predicted_regret": predicted and predicted.regret,
                "predicted_regret_se": predicted and predicted.regret_se,
                "starved_regret": predicted and predicted.starved_regret,
                "predicted_suboptimal": predicted and predicted.suboptimal,
                "uniform_regret": uniform.regret,
                "uniform_suboptimal": uniform.suboptimal,
                "upper_bound": bounds and bounds.upper_bound(n),
                "lower_bound": bounds and bounds.lower_bound(n),
                "regret_floor": bounds and bounds.regret_floor(n),
                "suboptimal_lower_bound": bounds and bounds.suboptimal_lower_bound(n),
                "implied_regret": bounds and bounds.regret_implied_by(mean_wrong, n),
                **appraisals[n],
            }
        )
    return rows
