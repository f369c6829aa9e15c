"""The sequential engine: every subject, in order of arrival."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Keys
from fucbcore.engines.result import BLOCK, Result, Streams, Workload
from fucbcore.engines.sequential.python_runner import PythonRunner, new_runner
from fucbcore.engines.sequential.runner import Rule, Runner
from fucbcore.functionals import SumFunctional
from fucbcore.partitions import Partition
from fucbcore.partitions.grids import Grid
from fucbcore.partitions.schemes import Epoch
from fucbcore.policies import IndexPolicy
from fucbcore.populations.base import Population, Subjects

_HELD_NUMBERS = 2**23  # of the subjects that are treated bin by bin


class Treated(NamedTuple):
    """A block of subjects with the arms that they got, and the epoch that they end, if any."""

    subjects: Subjects
    arms: Keys
    runner: Runner | PythonRunner
    ends_epoch: Epoch | None


def _blocks(population: Population, n: int, streams: Streams) -> Iterator[Subjects]:
    for start in range(0, n, BLOCK):
        yield population.draw(min(BLOCK, n - start), n, streams.subjects)


def _pieces(blocks: Iterator[Subjects], epochs: Sequence[Epoch]) -> Iterator[tuple[int, Subjects]]:
    """Yield the blocks, cut where an epoch ends, each piece with the number of its epoch."""
    waiting = next(blocks)
    for number, epoch in enumerate(epochs):
        left = epoch.length
        while left:
            if not len(waiting.x):
                waiting = next(blocks)
            subjects = Subjects(*(part[:left] for part in waiting))
            waiting = Subjects(*(part[left:] for part in waiting))
            left -= len(subjects.x)
            yield number, subjects


def _blocks_together(population: Population, rule: Rule, epoch: Epoch) -> int:
    """Return how many blocks to gather and treat bin by bin, which is 1 if order matters.

    Only an index policy has no randomness that bins share.
    """
    policy, bins = rule.policy, epoch.bins
    is_apart = (
        rule.has_independent_bins(bins)
        and isinstance(bins, Grid)
        and bins.bins > 1
        and type(policy).chooser is IndexPolicy.chooser
    )
    if not is_apart or isinstance(rule.target, SumFunctional):
        return 1
    return max(_HELD_NUMBERS // (BLOCK * (population.space.dimensions + 3 * rule.arms + 4)), 1)


def _bin_by_bin(runner: Runner, grid: Grid, held: Sequence[Subjects]) -> list[Keys]:
    """Return the arms that arrival order would give, but work through one bin at a time.

    That keeps each bin's outcomes in the processor's cache.
    """
    keys = np.concatenate([grid.locate(subjects.x) for subjects in held])
    potential = np.concatenate([subjects.outcomes.T for subjects in held], axis=1)
    # Short keys sort in linear time, and bins that share one are merely treated together.
    order, arms = np.argsort(keys.astype(np.uint16), kind="stable"), np.empty_like(keys)
    arms[order] = runner.replay_places(keys[order], potential.take(order, axis=1).T)
    return np.split(arms, np.cumsum([len(subjects.x) for subjects in held[:-1]], dtype=int))


def treat(
    population: Population, rule: Rule, epochs: Sequence[Epoch], streams: Streams, inspect: bool
) -> Iterator[Treated]:
    """Treat all subjects of a run in order, and yield them block by block.

    Blocks are drawn without regard to epochs, so all partitions meet the same subjects.
    """
    blocks = _blocks(population, sum(epoch.length for epoch in epochs), streams)
    dimensions = population.space.dimensions
    for number, pieces in itertools.groupby(_pieces(blocks, epochs), lambda piece: piece[0]):
        epoch = epochs[number]
        runner = new_runner(
            rule, epoch.bins, dimensions, epoch.horizon, streams.policy, inspect=inspect
        )
        left, together = epoch.length, _blocks_together(population, rule, epoch)
        while held := [subjects for _, subjects in itertools.islice(pieces, together)]:
            if len(held) > 1 and isinstance(runner, Runner) and isinstance(epoch.bins, Grid):
                chosen = _bin_by_bin(runner, epoch.bins, held)
            else:
                chosen = [runner.replay(held[0].x, held[0].outcomes)]
            for subjects, arms in zip(held, chosen, strict=True):
                left -= len(arms)
                yield Treated(subjects, arms, runner, None if left else epoch)


def totals(population: Population, blocks: Iterable[Treated]) -> Result:
    """Return the regret and the counts of a run, from its treated blocks."""
    regret, wrong, bins, visited, steps = 0.0, 0, 0, 0, 0
    for subjects, arms, runner, ended in blocks:
        steps += len(arms)
        regrets = population.regrets(subjects, arms)
        regret, wrong = regret + float(regrets.sum()), wrong + int(np.count_nonzero(regrets > 0))
        if ended:
            used = runner.visited
            visited += used
            bins += ended.bins.bins if isinstance(ended.bins, Grid) else used
    return Result(regret, wrong, bins, visited, steps)


def run(population: Population, rule: Rule, epochs: Sequence[Epoch], streams: Streams) -> Result:
    return totals(population, treat(population, rule, epochs, streams, inspect=False))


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
        """Return the default horizons, which are half decades from 10^2 to 10^6 subjects."""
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

    def further_cost(self, epoch: Epoch) -> tuple[float, float]:
        """Return the seconds and bytes of the policy's model and of the subjects in hand."""
        rule, dimensions = self.rule, self.population.space.dimensions
        seconds, size = rule.policy.model_cost(rule.arms, dimensions, epoch.length)
        in_hand = min(epoch.length, BLOCK * _blocks_together(self.population, rule, epoch))
        return seconds, size + in_hand * 8 * (3 * dimensions + 3 * rule.arms + 4)
