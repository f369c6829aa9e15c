"""What an engine is given and what it returns."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Subjects handled between returns to Python: enough to hide its overhead, few enough for the cache.
BLOCK = 16384


class Streams(NamedTuple):
    """Separate generators, so that a policy's own randomness does not change its subjects."""

    subjects: np.random.Generator
    policy: np.random.Generator


class Result(NamedTuple):
    """What one replication lost, and how many bins and subjects were really simulated for it."""

    regret: float
    suboptimal: float
    bins: int
    bins_simulated: int
    steps: int


class AnalysisQuality(NamedTuple):
    """How well an experiment's intervals and recommended rule meet the truth. NaN means none."""

    coverage: float = math.nan
    unweighted_coverage: float = math.nan
    interval_width: float = math.nan
    power: float = math.nan
    rule_regret: float = math.nan
    true_difference: float = math.nan


def joined(parts: Sequence[Sequence[Any]]) -> Result:
    """Return a replication's result, from those of the parts that share out its bins."""
    regret, suboptimal, bins, simulated, steps = zip(*parts, strict=True)
    return Result(math.fsum(regret), math.fsum(suboptimal), bins[0], sum(simulated), sum(steps))


class Part(NamedTuple):
    """A share of a replication. All parts sample the same bins, and each runs its own."""

    number: int
    of: int
    streams: Streams


class Workload(NamedTuple):
    """What one epoch simulates, holds in memory and costs, for planning work.

    `seconds` decides how a replication is split, and so which random numbers it draws. A cost that
    must leave results as they are belongs in the engine's `further_cost`.
    """

    steps: float
    held_subjects: float
    held_bins: float
    choosing_seconds: float  # for each step
    drawing_seconds: float
    overhead_seconds: float

    @property
    def seconds(self) -> float:
        return self.overhead_seconds + self.steps * (self.choosing_seconds + self.drawing_seconds)
