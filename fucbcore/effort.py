"""What a replication will cost, and the horizons that a simulation can afford by default."""

import math
from typing import NamedTuple

from fucbcore.checks import Unsupported
from fucbcore.compiled.records import ARM_SIZE, BIN_SIZE
from fucbcore.engines import binwise
from fucbcore.engines.result import BLOCK
from fucbcore.functionals import SumFunctional
from fucbcore.grids import Grid
from fucbcore.partitions import Epoch
from fucbcore.population import Synthetic
from fucbcore.simulation import LONGEST_HORIZON, Simulation

# The default ladder stops before one replication would take longer than this.
_LADDER_SECONDS = 5.0


class Effort(NamedTuple):
    """Of one replication: subjects simulated, CPU seconds, and bytes. Good to a factor of 3."""

    steps: float
    seconds: float
    memory: float


def _epoch_effort(simulation: Simulation, epoch: Epoch) -> Effort:
    rule, population = simulation.rule, simulation.population
    dimensions, is_grid = population.space.dimensions, isinstance(epoch.bins, Grid)
    bins = epoch.bins.bins if isinstance(epoch.bins, Grid) else max(1, epoch.length**0.5 / 4)
    per_bin = epoch.length / bins

    step = rule.policy.step_seconds(rule.target, rule.arms, per_bin) + (0 if is_grid else 1e-7)
    drawing, overhead = 1e-8 + 4e-9 * (rule.arms + dimensions), 2e-4
    steps = held = float(epoch.length)
    held_bins = min(bins, epoch.length)
    if simulation.is_binwise and isinstance(population, Synthetic):
        running = min(bins, simulation.most_bins(epoch))
        steps, held, held_bins = per_bin * running, per_bin + BLOCK, min(running, BLOCK)
        overhead += (1e-3 if running < bins else 0) + 2e-7 * running * dimensions
        if simulation.uses_lanes(epoch):
            step, drawing, held = 1e-9 * rule.arms + step / 8, 0, 0
        elif binwise.uses_averages(population, per_bin):
            drawing = 1e-8

    keeps_outcomes = rule.policy.reads == "outcomes" or (
        rule.policy.reads == "estimates" and not isinstance(rule.target, SumFunctional)
    )
    row = 8 * (dimensions + 2)
    memory = (
        held * (24 * keeps_outcomes + (0 if is_grid else 1.5 * row))
        + held_bins * (BIN_SIZE + 64 + rule.arms * (ARM_SIZE + 320 * keeps_outcomes))
        + min(rule.delay + rule.batch, epoch.length) * row
    )
    return Effort(steps, overhead + steps * (step + drawing), memory)


def effort(simulation: Simulation, n: int) -> Effort:
    steps, seconds, memory = zip(
        *(_epoch_effort(simulation, e) for e in simulation.epochs(n)), strict=True
    )
    return Effort(sum(steps), sum(seconds), max(memory))


def _affordable(simulation: Simulation, n: int) -> bool:
    try:
        return n <= LONGEST_HORIZON and effort(simulation, n).seconds <= _LADDER_SECONDS
    except Unsupported:
        return False


def default_horizons(simulation: Simulation) -> list[int]:
    """Half decades from 10 to 10^6 subjects a bin, or from 10^2 to 10^6 subjects if run in order.

    A ladder that would break a limit is spaced more finely up to the last horizon that does not.
    """
    population = simulation.population
    if not simulation.is_binwise:
        ladder = [round(10 ** (power / 2)) for power in range(4, 13)]
    else:
        sizes = (10 ** (power / 2) for power in range(2, 13))
        ladder = [
            simulation.partition.horizon_with(s, population.space, population.gamma) for s in sizes
        ]
    kept = sorted({n for n in ladder if _affordable(simulation, n)})
    if len(kept) >= 6:
        return kept
    powers = range(round(2 * math.log10(LONGEST_HORIZON)), 1, -1)
    candidates = (10 ** (power // 2) * (3 if power % 2 else 1) for power in powers)
    top = next((n for n in candidates if _affordable(simulation, n)), 10)
    return sorted({top, *(round(top ** (step / 8)) for step in range(2, 8))})
