"""The sequential engine: every subject, in order of arrival."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.engines.python_runner import PythonRunner, new_runner
from fucbcore.engines.result import BLOCK, Result, Streams, Workload
from fucbcore.engines.runner import Rule, Runner
from fucbcore.grids import Grid, Keys
from fucbcore.partitions import Epoch, Partition
from fucbcore.population import Population, Subjects


class Treated(NamedTuple):
    subjects: Subjects
    arms: Keys
    runner: Runner | PythonRunner
    ends_epoch: Epoch | None


def _blocks(population: Population, n: int, streams: Streams) -> Iterator[Subjects]:
    for start in range(0, n, BLOCK):
        yield population.draw(min(BLOCK, n - start), n, streams.subjects)


def treat(
    population: Population, rule: Rule, epochs: Sequence[Epoch], streams: Streams, inspect: bool
) -> Iterator[Treated]:
    """Blocks are drawn without regard to epochs, so all partitions meet the same subjects."""
    blocks = _blocks(population, sum(epoch.length for epoch in epochs), streams)
    waiting, dimensions = next(blocks), population.space.dimensions
    for epoch in epochs:
        runner = new_runner(
            rule, epoch.bins, dimensions, epoch.horizon, streams.policy, inspect=inspect
        )
        left = epoch.length
        while left:
            if not len(waiting.x):
                waiting = next(blocks)
            subjects = Subjects(*(part[:left] for part in waiting))
            waiting = Subjects(*(part[left:] for part in waiting))
            left -= len(subjects.x)
            arms = runner.replay(subjects.x, subjects.outcomes)
            yield Treated(subjects, arms, runner, None if left else epoch)


def run(population: Population, rule: Rule, epochs: Sequence[Epoch], streams: Streams) -> Result:
    regret, wrong, bins, visited = 0.0, 0, 0, 0
    for subjects, arms, runner, ended in treat(population, rule, epochs, streams, inspect=False):
        regrets = population.regrets(subjects, arms)
        regret, wrong = regret + float(regrets.sum()), wrong + int(np.count_nonzero(regrets > 0))
        if ended:
            used = runner.visited
            visited += used
            bins += ended.bins.bins if isinstance(ended.bins, Grid) else used
    return Result(regret, wrong, bins, visited, sum(epoch.length for epoch in epochs))


class Sequential:
    """The engine for any population, partition and delay. `Binwise` answers the same questions."""

    name = "sequential"
    gives_draws = True  # whether a replication is a draw of regret, or only estimates its mean
    way_out = "engine=binwise with a fixed partition and no delay"  # of a run that is too large

    def __init__(self, population: Population, rule: Rule) -> None:
        self.population, self.rule = population, rule

    def run(self, epochs: Sequence[Epoch], streams: Streams) -> Result:
        return run(self.population, self.rule, epochs, streams)

    def ladder(self, partition: Partition) -> list[int]:
        """Half decades from 10^2 to 10^6 subjects."""
        return [round(10 ** (power / 2)) for power in range(4, 13)]

    def uses_lanes(self, epoch: Epoch) -> bool:
        return False

    def most_bins(self, epoch: Epoch) -> int:
        return epoch.length  # it runs every bin that a subject falls in

    def workload(self, epoch: Epoch) -> Workload:
        rule, length = self.rule, epoch.length
        if isinstance(epoch.bins, Grid):
            bins, splitting = float(epoch.bins.bins), 0.0
        else:
            bins, splitting = max(1, length**0.5 / 4), 1e-7
        choosing = rule.policy.step_seconds(rule.target, rule.arms, length / bins) + splitting
        drawing = self.population.subject_seconds
        return Workload(float(length), float(length), min(bins, length), choosing, drawing, 2e-4)
