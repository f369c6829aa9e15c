"""The sequential engine: every subject, in order of arrival."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.engines.result import BLOCK, Result, Streams
from fucbcore.engines.runner import Rule, Runner
from fucbcore.grids import Grid, Keys
from fucbcore.partitions import Epoch
from fucbcore.population import Population, Subjects


class Treated(NamedTuple):
    subjects: Subjects
    arms: Keys
    runner: Runner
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
        runner = Runner(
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
