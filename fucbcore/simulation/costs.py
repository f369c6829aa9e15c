"""What a replication will cost, and the horizons that a simulation can afford by default."""

import math
from typing import NamedTuple

from fucbcore.base.errors import Unsupported
from fucbcore.compiled.records import ARM_SIZE, BIN_SIZE
from fucbcore.functionals import SumFunctional
from fucbcore.partitions.schemes import Epoch
from fucbcore.simulation.simulation import LONGEST_HORIZON, Simulation

# The default ladder stops before one replication would take longer than this.
_LADDER_SECONDS = 5.0
LONGEST_SEQUENTIAL = 10**7  # beyond this horizon, a user is pointed to the binwise engine


class Cost(NamedTuple):
    """What one replication takes: subjects simulated, CPU seconds and bytes, to a factor of 3."""

    steps: float
    seconds: float
    memory: float


def _epoch_effort(simulation: Simulation, epoch: Epoch) -> Cost:
    rule, work = simulation.rule, simulation.runs_on.workload(epoch)
    keeps_outcomes = rule.policy.reads == "outcomes" or (
        rule.policy.reads == "estimates" and not isinstance(rule.target, SumFunctional)
    )
    row = 8 * (simulation.population.space.dimensions + 2)
    logs_subjects = not simulation.partition.is_fixed
    memory = (
        work.held_subjects * (24 * keeps_outcomes + 1.5 * row * logs_subjects)
        + work.held_bins * (BIN_SIZE + 64 + rule.arms * (ARM_SIZE + 320 * keeps_outcomes))
        + min(rule.delay + rule.batch, epoch.length) * 2 * row
    )
    further_seconds, further_bytes = simulation.runs_on.further_cost(epoch)
    return Cost(work.steps, work.seconds + further_seconds, memory + further_bytes)


def cost_of(simulation: Simulation, n: int) -> Cost:
    """Return what one replication at the horizon n will take."""
    steps, seconds, memory = zip(
        *(_epoch_effort(simulation, e) for e in simulation.epochs(n)), strict=True
    )
    if not simulation.explore:
        return Cost(sum(steps), sum(seconds), max(memory))
    # The run is then analysed, and its rule learned 16 times.
    dimensions, arms = simulation.population.space.dimensions, simulation.rule.arms
    analysis = 0.2 * arms + n * 5e-6 * (arms + dimensions)
    held = n * 8 * (4 * dimensions + 12 * arms + 40)
    return Cost(sum(steps), sum(seconds) + analysis, max(memory) + held)


def _affordable(simulation: Simulation, n: int) -> bool:
    try:
        return n <= LONGEST_HORIZON and cost_of(simulation, n).seconds <= _LADDER_SECONDS
    except Unsupported:
        return False


def default_horizons(simulation: Simulation) -> list[int]:
    """Return the engine's ladder of horizons, or a finer one up to the last that is affordable."""
    ladder = simulation.runs_on.ladder(simulation.partition)
    kept = sorted({n for n in ladder if _affordable(simulation, n)})
    if len(kept) >= 6:
        return kept
    powers = range(round(2 * math.log10(LONGEST_HORIZON)), 1, -1)
    candidates = (10 ** (power // 2) * (3 if power % 2 else 1) for power in powers)
    top = next((n for n in candidates if _affordable(simulation, n)), 10)
    return sorted({top, *(round(top ** (step / 8)) for step in range(2, 8))})
