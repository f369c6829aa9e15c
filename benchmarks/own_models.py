"""What a user's own `Model` gets, how long it takes, and whether the two engines agree on it."""

import contextlib
import io
import tempfile
import time
from typing import Any

import numpy as np
from scipy import stats

import fucb

FUNCTIONALS = ("mean", "quantile", "cvar", "gini_welfare")


class Earnings(fucb.Model):
    """The model of docs/guides/python.md."""

    support: Any = (0, 60)

    def laws(self, x: Any) -> list[Any]:
        age = x[:, 0]
        return [stats.norm(20 + 10 * age, 3), stats.norm(28 + 2 * age, 7 - 3 * age)]


class Curved(fucb.Model):
    """The second arm is better and riskier within a disc."""

    support: Any = (0, 10)
    fewest_covariates = 2

    def laws(self, x: Any) -> list[Any]:
        squared = (x[:, 0] - 0.4) ** 2 + (x[:, 1] - 0.5) ** 2
        return [stats.norm(4.5 + x[:, 1], 1), stats.norm(7 - 8 * squared, 1.6 - x[:, 0])]


def _timed(**keys: Any) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as output, contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        found = fucb.sweep(**keys, backend="serial", tracking=False, report=False, output=output)
        return found, time.perf_counter() - start


def measure(model: fucb.Model, functional: str) -> str:
    """Return a line on a default sweep of one cell under each engine."""
    keys = {"scenario": model, "d": model.fewest_covariates, "functional": functional}
    runs = {engine: _timed(**keys, engine=engine) for engine in ("binwise", "auto")}
    parts = [f"{model.name} {functional}:"]
    for engine, (found, seconds) in runs.items():
        row, top = found.exponents.row(0, named=True), found.curves.row(-1, named=True)
        limit = [round(row[f"exponent_limit{end}"] or np.nan, 3) for end in ("", "_low", "_high")]
        has_all = top["upper_bound"] and top["lower_bound"] and "maps" in found.tables
        parts.append(
            f"  {engine}, {seconds:.0f} s: limit {limit}, simulated / predicted "
            f"{row['prediction_ratio']:.3f}, bounds and map: {bool(has_all)}, {row['verdict']}"
        )
    sequential = runs["auto"][0].curves.tail(3)
    binwise = _timed(**keys, engine="binwise", horizons=sequential["n"].to_list())[0].curves
    errors = np.hypot(binwise["regret_se"], sequential["regret_se"])
    apart = (binwise["regret_mean"] - sequential["regret_mean"]) / errors
    return "\n".join([*parts, f"  The engines differ by {apart.round(1).to_list()} errors."])


def main() -> None:
    for model in (Earnings(), Curved()):
        for functional in FUNCTIONALS:
            print(measure(model, functional), flush=True)
