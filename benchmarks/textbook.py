"""Two paths against the textbook loop, in three runs. `throughput` has them all."""

import statistics

from benchmarks import rivals
from benchmarks.revisions import compared, side_by_side
from benchmarks.throughput import HORIZONS, ROUNDS, Run, ours, speed
from fucbcore import families
from fucbcore import functionals as fn
from fucbcore.simulation import Engine

RUNS = 3


def ratios() -> dict[str, float]:
    in_order = Engine(kind="sequential")
    runs: dict[str, Run] = {
        "sequential mean": ours(fn.Mean(), families.Bernoulli(), 5_000_000, d=1, engine=in_order),
        "Gini welfare, 1e5 a bin": ours(fn.GiniWelfare(), families.Beta(), HORIZONS["1e5"]),
    }
    for run in (rivals.baseline, *runs.values()):
        run()  # compile
    return {
        name: statistics.median(speed(run) / speed(rivals.baseline) for _ in range(ROUNDS))
        for name, run in runs.items()
    }


def main(against: str | None = None) -> None:
    with side_by_side(against) as revisions:
        runs = [[revision.call(ratios) for revision in revisions] for _ in range(RUNS)]
    rows = {
        f"{name}, run {number}": [own[name] for own in run]
        for name in runs[0][0]
        for number, run in enumerate(runs, start=1)
    }
    print(compared("times the textbook loop's speed", revisions, rows))
