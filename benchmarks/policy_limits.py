"""Other policies' limits against exponents derived by hand, and leaps against the exact engine."""

import contextlib
import io
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import special, stats

import fucb
from benchmarks import known_policies as own
from benchmarks.verdicts import agrees_with
from fucb import policies
from fucbcore.theory import forecast, verdicts
from pipeline.results import summaries

ALPHA, OFF = 0.5, 0.04
_BEST = (1 + ALPHA) / 2  # the decay of the paper's rate
_PER_BIN = (1e4, 1e5, 1e6)


class Normals(fucb.Model):
    """Two normal arms with variance 1, whose means cross as flatly as alpha = 1/2."""

    support: Any = (-6, 6)

    def laws(self, x: Any) -> list[Any]:
        u = 2 * x[:, 0] - 1
        return [stats.norm(-u * np.abs(u), 1), stats.norm(u * np.abs(u), 1)]


def _variance_at_the_tie(functional: str) -> float:
    """Return the influence's variance at the middle of the `beta` family, by plain quadrature."""
    z = np.linspace(0, 1, 200_001)
    cdf = fucb.families.Beta().unit_cdf(z, 0.5)
    if functional == "gini_welfare":  # which is the integral of (1 - F)^2
        effects = 2 * np.cumsum(1 - cdf) * z[1]
    else:
        level = fucb.functionals.CVaR().level
        effects = np.minimum(z - z[np.searchsorted(cdf, level)], 0) / level
    masses = np.diff(cdf, prepend=0)
    return float(masses @ effects**2 - (masses @ effects) ** 2)


class KnownCell(NamedTuple):
    """A sweep's keys, and the r for which its regret per subject falls as N^-r."""

    name: str
    keys: dict[str, Any]
    decay: float

    @property
    def truth(self) -> float:
        return 1 - self.decay * 2 / (2 + self.keys.get("d", 1))


def _famoss(constant: float, variance: float, beta: float = 1 / 3.99) -> float:
    """Return F-aMOSS's decay. A bonus of sqrt(b ln N / S) starves with the chance N^(-b / 2V)."""
    return min(_BEST, beta * constant**2 / (2 * variance))


def _usual(name: str, keys: dict[str, Any], constant: float, variance: float) -> list[KnownCell]:
    """Return the cells that every setting has. `constant` is its C."""
    decays = [
        (policies.FAMOSS(), _famoss(constant, variance)),
        (policies.ExploreCommit(), 1 / 3),
        (policies.Elimination(), _BEST),
        (policies.Thompson(), _BEST),
        *(
            (one, one.decay(ALPHA))
            for one in (own.Copy(), own.Wide(), own.Forced(), own.Bernstein())
        ),
    ]
    return [KnownCell(f"{name}, {one.name}", keys | {"policy": one}, r) for one, r in decays]


def _with_small_constant(name: str, keys: dict[str, Any], variance: float) -> list[KnownCell]:
    """Return F-UCB and F-aMOSS with a C that is so small that starving sets their exponents."""
    cells = []
    for policy, b, kappa in (("fucb", 1 + 0.5**0.5, 0.6313), ("famoss", 1 / 3.99, 0.5)):
        functional = {"name": keys["functional"], "lipschitz": (2 * variance * kappa / b) ** 0.5}
        changed = keys | {"policy": policy, "functional": functional}
        cells.append(KnownCell(f"{name}, {policy} with a small C", changed, kappa))
    return cells


def known_cells() -> list[KnownCell]:
    mean = {"functional": "mean", "family": "bernoulli"}
    further = [
        (policies.FUCB(), _BEST),
        (policies.FAMOSS(beta=0.6), _famoss(1, 0.25, 0.6)),
        (policies.Elimination(threshold=0.25), 0.5),  # it errs with the chance N^(-8 threshold^2)
        (policies.Uniform(), 0),
        *((one, one.decay(ALPHA)) for one in (own.CubeRoot(), own.Fading(), own.Bernstein(k=0.6))),
    ]
    cells = [KnownCell(f"mean, {one}", mean | {"policy": one}, r) for one, r in further]
    # Its bisection makes an exact step a hundred times as slow.
    few = {"policy": own.KL(), "engine": {"name": "binwise", "max_bins": 2, "weighting": False}}
    cells.append(KnownCell("mean, KL", mean | few, _BEST))
    model = {"functional": "mean", "scenario": Normals(), "engine": "binwise"}
    settings: list[tuple[str, dict[str, Any], float, float]] = [
        ("mean", mean, 1, 0.25),
        ("three arms", mean | {"arms": 3}, 1, 0.25),
        ("d = 2", mean | {"d": 2}, 1, 0.25),
        ("Gini welfare", {"functional": "gini_welfare"}, 2, _variance_at_the_tie("gini_welfare")),
        ("CVaR", {"functional": "cvar"}, 4, _variance_at_the_tie("cvar")),
        ("a model", model, 12, 1),
    ]
    for name, keys, constant, variance in settings:
        cells += _usual(name, keys, constant, variance) + _with_small_constant(name, keys, variance)
    return cells


def _swept(cell: KnownCell, **keys: Any) -> Any:
    with tempfile.TemporaryDirectory() as output, contextlib.redirect_stdout(io.StringIO()):
        quiet = {"backend": "serial", "tracking": False, "report": False, "output": output}
        return fucb.sweep(**cell.keys, **keys, **quiet)


def measure(cell: KnownCell, replications: int = 10) -> dict[str, Any]:
    """Run one cell, and return its row of `exponents` with what is known of it."""
    seconds = []

    def timed(*arguments: Any) -> forecast.Forecast:
        start = time.process_time()
        found = forecast.forecast(*arguments)
        seconds.append(time.process_time() - start)
        return found

    summaries.forecast = timed  # type: ignore[assignment]
    horizons = [round(size ** (1 + cell.keys.get("d", 1) / 2)) for size in _PER_BIN]
    found = _swept(cell, horizons=horizons, replications=replications)
    row, curve = found.exponents.row(0, named=True), found.curves
    # The first horizon is cheap, so its exact regret is measured far more precisely.
    first = _swept(cell, horizons=horizons[:1], replications=10 * replications).curves
    exact = pl.concat([first, curve[1:]])
    ratios = (exact["regret_mean"] / curve["predicted_regret"]).to_numpy()
    errors = np.hypot(exact["regret_se"], curve["predicted_regret_se"].fill_null(0))
    noise = special.stdtrit(exact["replications"] - 1, 0.995) * errors / curve["predicted_regret"]
    # Replications that are not weighted may have met none of the starved bins.
    is_unweighted = "may be skewed" in row["notes"]
    missed = curve["starved_regret"].fill_null(0) / curve["predicted_regret"] * is_unweighted
    noise += missed * (ratios < 1)
    rate, truth = 1 - _BEST * 2 / (2 + row["d"]), cell.truth
    untrue = {
        verdicts.AGREES: truth > rate + 0.01,
        verdicts.ABOVE: truth <= rate,
        verdicts.BELOW: True,
    }
    return {
        "cell": cell.name,
        "truth": truth,
        "off": row["exponent_limit"] - truth,
        "error": (row["exponent_limit_high"] - row["exponent_limit_low"]) / 2,
        "log": row["limit_log_power"],
        "starves": "starve their best arm set the limit" in row["notes"],
        "ratios": ratios.round(3).tolist(),
        "apart": int((np.abs(ratios - 1) > np.maximum(noise.to_numpy(), 0.03)).sum()),
        "verdict": row["verdict"],
        "false": untrue.get(row["verdict"], False),
        "agrees_off": any(agrees_with(row, truth + shift) for shift in (-OFF, OFF)),
        "seconds": seconds[0],
    }


def _compile() -> None:
    """Fill the cache of compiled code, so that no cell's time includes the leaps' loop."""
    measure(next(cell for cell in known_cells() if "Uniform" in cell.name), replications=2)


def main() -> None:
    rows = []
    _compile()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for row in pool.map(measure, known_cells()):
            shown = {k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()}
            print(*(f"{key}={value}" for key, value in shown.items()), flush=True)
            rows.append(row)
    table, off = pl.DataFrame(rows, infer_schema_length=None), pl.col("off").abs()
    print(table.group_by("starves").agg(pl.len(), largest_miss=off.max()))
    print(table["verdict"].value_counts())
    totals = table.select(
        pl.col("false", "agrees_off", "apart").sum(),
        covers=(off <= pl.col("error") + 1e-4).sum(),
        median_seconds=pl.col("seconds").median(),
        most_seconds=pl.col("seconds").max(),
    )
    print(totals)
    sys.exit(bool(totals["false"].item() or totals["agrees_off"].item()))
