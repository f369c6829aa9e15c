"""The prediction's own limit on models whose true limit is known. Nothing is simulated."""

import shlex
import statistics
import time

from fucbcore.theory.bounds import regret_rate
from fucbcore.theory.limits import predicted_limits
from fucbcore.theory.prediction import predict
from pipeline.config.cells import validate_cells
from pipeline.config.hydra.grid import compose_cells, parse_arguments

MEAN = "functional=mean family=bernoulli d=1,2,3"
GRIDS = (
    f"{MEAN} scenario=crossing,smooth alpha=0.1,0.25,0.5,0.75,0.9,1",
    f"{MEAN} scenario=multiscale,rough gamma=0.5,0.75,1 alpha=0.25,0.5,0.75,0.9,1",
    "functional=kolm,gini,cvar,quantile scenario=crossing,multiscale alpha=0.25,0.5,0.75,0.9 "
    "arms=2,3",
)


def main() -> None:
    results = []
    for grid in GRIDS:
        arguments = parse_arguments(["-m", *shlex.split(grid)])
        assert arguments
        for cell in validate_cells(compose_cells(arguments), skip_invalid=False):
            start = time.perf_counter()
            limit = predicted_limits(cell.simulation).regret
            for n in cell.horizons:
                predict(cell.simulation, n)
            taken = time.perf_counter() - start
            assert limit
            rate = regret_rate(*(cell.parameters[key] for key in ("d", "gamma", "alpha")))
            results.append((abs(limit.exponent - rate), limit.error, taken))
            if abs(limit.exponent - rate) > limit.error:
                print(f"{cell.label}: off by {limit.exponent - rate:+.4f}, error {limit.error:.4f}")
    _, errors, seconds = zip(*results, strict=True)
    covered = sum(off <= error for off, error, _ in results)
    print(f"{covered} of {len(results)} limits are within their error of the truth.")
    print(
        f"The median error is {statistics.median(errors):.4f}, and the largest {max(errors):.3f}."
    )
    print(f"A cell takes {statistics.median(seconds):.2f} s, and at most {max(seconds):.2f} s.")
