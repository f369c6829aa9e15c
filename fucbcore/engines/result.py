"""What an engine is given and what it returns."""

from typing import NamedTuple

import numpy as np

# Subjects handled between returns to Python: enough to hide its overhead, few enough for the cache.
BLOCK = 16384


class Streams(NamedTuple):
    """Separate generators, so that a policy's own randomness does not change its subjects."""

    subjects: np.random.Generator
    policy: np.random.Generator


class Result(NamedTuple):
    regret: float
    suboptimal: float
    bins: int
    bins_simulated: int
    steps: int


class Workload(NamedTuple):
    """Of one epoch, for planning: what is simulated, what is held in memory, and what it costs."""

    steps: float
    held_subjects: float
    held_bins: float
    choosing_seconds: float  # for each step
    drawing_seconds: float
    overhead_seconds: float
