"""What `precision` does to a mean and its interval, on laws whose mean is known."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from dashboards.text.display import TextTable, as_text
from pipeline.run.precision import next_count, replications_needed

RUNS, SPREAD = 4000, 0.1
SKEWNESS = (0, 1, 2)
NEEDS = (5, 10, 20, 50, 500)  # the replications that would do if the variance were known


class Stopped(NamedTuple):
    replications: int
    error: float
    covers: bool


def stopped(law: Any, precision: float, rng: np.random.Generator) -> Stopped:
    """The law has mean 1."""
    sample = law.rvs(10, random_state=rng)
    while (needed := replications_needed(sample, precision)) > len(sample):
        more = law.rvs(next_count(len(sample), needed) - len(sample), random_state=rng)
        sample = np.append(sample, more)
    count, error = len(sample), sample.mean() - 1
    margin = special.stdtrit(count - 1, 0.975) * sample.std(ddof=1) / count**0.5
    return Stopped(count, error, abs(error) <= margin)


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for skewness in SKEWNESS:
        for need in NEEDS:
            law, precision = stats.pearson3(skewness, 1, SPREAD), SPREAD / need**0.5
            counts, errors, covers = np.array([stopped(law, precision, rng) for _ in range(RUNS)]).T
            found = errors.mean() / precision, np.sqrt((errors**2).mean()) / precision
            shown = (f"{value:.2f}" for value in found)
            rows.append(
                [str(skewness), str(need), f"{counts.mean():.0f}", *shown, f"{covers.mean():.1%}"]
            )
    header = "skewness", "needed", "run", "bias / precision", "error / precision", "covered"
    print(as_text(TextTable(header, rows, range(6))))
