"""Subjects really simulated per CPU second, beside other simulators in the same run."""

import itertools
import statistics
import time
from collections.abc import Callable
from typing import Any

from dashboards.display import TextTable, as_text
from fucbcore.population import Synthetic

from benchmarks import rivals
from fucbcore import families, partitions, policies
from fucbcore import functionals as fn
from fucbcore.scenarios import Crossing
from fucbcore.simulation import Engine, Simulation

ROUNDS = 7
# At d = 3 these horizons give 10^3, 10^5 and 10^6 subjects a bin.
HORIZONS = {"1e3": 32**5, "1e5": 316**5, "1e6": 1000**5}
RUNNING_SUMS: tuple[fn.Functional, ...] = (
    fn.Moment(),
    fn.MeanVariance(),
    fn.Variance(),
    fn.Headcount(),
    fn.FGT(),
    fn.KolmWelfare(),
    fn.Kolm(),
    fn.AtkinsonWelfare(),
    fn.Atkinson(lipschitz=1),
    fn.Entropy(lipschitz=1),
)
Run = Callable[[], int]


def ours(
    functional: fn.Functional,
    family: families.Family,
    n: int,
    *,
    d: int = 3,
    arms: int = 2,
    **keys: Any,
) -> Run:
    population = Synthetic(
        functional=functional, family=family, scenario=Crossing(), d=d, arms=arms
    )
    keys = {"policy": policies.FUCB(), "partition": partitions.Cubic(), **keys}
    simulation, replications = Simulation(population=population, **keys), itertools.count()
    return lambda: simulation.replicate(n, next(replications), 0).steps


def cases() -> dict[str, Run]:
    coin, beta, in_order = families.Bernoulli(), families.Beta(), Engine(kind="sequential")
    ranked = (fn.GiniWelfare(), fn.Quantile(min_density=0.1), fn.CVaR())
    runs = rivals.installed()
    for size, n in HORIZONS.items():
        runs[f"binwise Mean, bernoulli, {size} a bin"] = ours(fn.Mean(), coin, n)
    for arms in (5, 20):
        runs[f"binwise Mean, bernoulli, 1e5 a bin, {arms} arms"] = ours(
            fn.Mean(), coin, HORIZONS["1e5"], arms=arms
        )
    for functional in RUNNING_SUMS:
        runs[f"binwise {functional.name}, bernoulli, 1e5 a bin"] = ours(
            functional, coin, HORIZONS["1e5"]
        )
    for functional, (size, n) in itertools.product((fn.Mean(), *ranked), HORIZONS.items()):
        runs[f"binwise {functional.name}, beta, {size} a bin"] = ours(functional, beta, n)
    runs["sequential Mean, bernoulli, n = 5e6"] = ours(
        fn.Mean(), coin, 5_000_000, d=1, engine=in_order
    )
    recommended: dict[str, Any] = {
        "policy": policies.Thompson(),
        "partition": partitions.Adaptive(),
    }
    for functional, d in itertools.product((fn.Mean(), *ranked), (1, 3)):
        for name, keys in (("F-UCB", {}), ("recommended", recommended)):
            run = ours(functional, beta, 10**6, d=d, engine=in_order, **keys)
            runs[f"sequential {functional.name}, beta, n = 1e6, d = {d}, {name}"] = run
    return runs


def speed(run: Run) -> float:
    start = time.process_time()
    return run() / (time.process_time() - start)


def sequential_seconds() -> dict[str, float]:
    seconds, in_order = {}, Engine(kind="sequential")
    for functional in (fn.GiniWelfare(), fn.CVaR()):
        ours(functional, families.Beta(), 10**5, engine=in_order)()  # compile
        run, start = ours(functional, families.Beta(), 3 * 10**6, engine=in_order), time.time()
        run()
        seconds[f"sequential {functional.name}, d = 3, n = 3e6"] = time.time() - start
    return seconds


def main() -> None:
    runs: dict[str, Run] = {
        "baseline: a textbook numba loop": rivals.baseline,
        "the same loop, free of branches": lambda: rivals.baseline(branch_free=True),
        **cases(),
    }
    for run in runs.values():
        run()  # compile
    # Rounds interleave the cases, so that a busy spell on the machine hits them all alike.
    rounds = [{name: speed(run) for name, run in runs.items()} for _ in range(ROUNDS)]
    speeds = {name: statistics.median(one[name] for one in rounds) for name in runs}
    base, tuned = list(speeds.values())[:2]
    rows = [
        [name, f"{v / 1e6:.3g}", f"{1e9 / v:,.1f}", f"{v / base:.3g}", f"{v / tuned:.3g}"]
        for name, v in speeds.items()
    ]
    print(
        as_text(
            TextTable(
                ("case", "million a second", "ns each", "of baseline", "of branch-free"),
                rows,
                (1, 2, 3, 4),
            )
        )
    )
    n = HORIZONS["1e6"]
    steps = ours(fn.GiniWelfare(), families.Beta(), n)()
    print(
        f"\nApart from this, bin sampling covers n = {n:.0e} with {steps:.2g} subjects: a factor "
        f"of {n / steps:.2g}."
    )
