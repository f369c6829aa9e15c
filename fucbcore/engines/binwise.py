"""The binwise engine: bins never interact, so it runs them apart, and if need be only a sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from fucbcore.compiled.random import LANES
from fucbcore.engines import lanes, trajectories
from fucbcore.engines.bin_sampling import BinSample, Boxes, every_bin, sampled_bins
from fucbcore.engines.result import BLOCK, Part, Result, Streams, Workload
from fucbcore.engines.runner import Rule, Runner, expected_per_bin
from fucbcore.engines.sequential import Sequential
from fucbcore.families import Line
from fucbcore.grids import Grid, Keys
from fucbcore.laws import Array
from fucbcore.partitions import Epoch, Partition
from fucbcore.population import Synthetic

# Left to itself, the engine runs about this many subjects of a replication, in this many bins.
# Vector lanes afford more of both.
_BUDGET, _FEWEST_BINS, _MOST_BINS = 1_000_000, 6, 1024
# With fewer subjects in a bin, drawing their covariates is cheaper than integrating over the bin.
_AVERAGE_FROM = 256
_FEWEST_NODES, _MOST_NODES = 128, 2**16
_NODES_FOR_ALL_ALIKE = 2**22  # beyond this many in all, each bin gets only what it needs


def uses_averages(population: Synthetic, per_bin: float) -> bool:
    return isinstance(population.family, Line) and per_bin >= _AVERAGE_FROM


def uses_lanes(population: Synthetic, rule: Rule, per_bin: float, bins: int) -> bool:
    return uses_averages(population, per_bin) and lanes.can_run(rule, population.family, bins)


def _groups(arrivals: Keys) -> Iterator[Iterator[Keys]]:
    """Bins that are held in memory together, each group as blocks of its subjects' bin numbers."""

    def blocks(members: Keys) -> Iterator[Keys]:
        left = arrivals[members]
        while left.any():
            taken = np.diff(np.minimum(np.cumsum(left), BLOCK), prepend=0)
            yield np.repeat(members, taken)
            left = left - taken

    starts = (np.cumsum(arrivals) - arrivals) // BLOCK
    for members in np.split(np.arange(len(arrivals)), np.flatnonzero(np.diff(starts)) + 1):
        yield blocks(members)


def _averages(
    population: Synthetic, boxes: Boxes, n: int, nodes: int, rng: np.random.Generator
) -> Array:
    """Per bin and arm, the averages of theta, theta squared, the gap, and being wrong."""
    parts, step = [], max(1, 2 * BLOCK // nodes)
    for start in range(0, len(boxes.low), step):
        theta, gaps = population.surfaces(
            boxes.take(slice(start, start + step)).points(nodes, rng), n
        )
        parts.append([values.mean(axis=2).T for values in (theta, theta**2, gaps, gaps > 0)])
    return np.concatenate(parts, axis=1)


def _precise_averages(
    population: Synthetic, sample: BinSample, n: int, rng: np.random.Generator
) -> Array:
    """Use enough nodes that the error of a bin's theta is far below its subjects' noise."""
    averages = _averages(population, sample.boxes, n, _FEWEST_NODES, rng)
    needed = 500 * ((averages[1] - averages[0] ** 2).max(axis=1) * sample.arrivals)
    most = int(min(needed.max(), _MOST_NODES))
    if most <= _FEWEST_NODES:
        return averages
    if most * len(needed) <= _NODES_FOR_ALL_ALIKE:
        return _averages(population, sample.boxes, n, most, rng)
    nodes = 2 ** np.ceil(np.log2(needed.clip(_FEWEST_NODES, _MOST_NODES))).astype(np.int64)
    for count in np.unique(nodes).tolist():
        rows = np.flatnonzero(nodes == count)
        averages[:, rows] = _averages(population, sample.boxes.take(rows), n, count, rng)
    return averages


class _EpochRun:
    def __init__(
        self, population: Synthetic, rule: Rule, epoch: Epoch, n: int, streams: Streams
    ) -> None:
        assert isinstance(epoch.bins, Grid)
        self.population, self.rule, self.n, self.streams = population, rule, n, streams
        self.grid, self.length, self.horizon = epoch.bins, epoch.length, epoch.horizon

    def _runner(self) -> Runner:
        return Runner(self.rule, self.grid, len(self.grid.axes), self.horizon, self.streams.policy)

    def sample(self, most_bins: int) -> BinSample:
        rng = self.streams.subjects
        if self.grid.bins <= most_bins:
            return every_bin(self.population, self.grid, self.length, rng)
        return sampled_bins(
            self.population, self.rule, self.grid, self.length, self.n, most_bins, rng
        )

    def share(self, sample: BinSample, part: Part) -> BinSample:
        """Bins are dealt out in turn, or as many at a time as fill the vector lanes."""
        count = len(sample.weights)
        side_by_side = uses_lanes(self.population, self.rule, self.length / self.grid.bins, count)
        hands = np.arange(count) // (LANES if side_by_side else 1)
        return sample.take(np.flatnonzero(hands % part.of == part.number))

    def losses(self, sample: BinSample) -> tuple[Array, Array]:
        """Each bin's regret and wrong assignments."""
        per_bin = self.length / self.grid.bins
        if not uses_averages(self.population, per_bin):
            return self._losses_by_subject(sample)
        # A decision ignores x within the bin, so pulls times average gaps has the right mean.
        theta, _, gaps, wrong = _precise_averages(
            self.population, sample, self.n, self.streams.subjects
        )
        expected = self.horizon / self.grid.bins
        if uses_lanes(self.population, self.rule, per_bin, len(theta)):
            pulls = lanes.pulls(self.rule, expected, theta, sample.arrivals, self.streams.subjects)
        elif trajectories.can_run(self.rule, per_bin):
            family, rng = self.population.family, self.streams.subjects
            bins = zip(theta, sample.arrivals.tolist(), strict=True)
            pulls = np.array(
                [trajectories.pulls(self.rule, expected, family, *one, rng) for one in bins]
            )
        else:
            pulls = self._pulls(theta, sample.arrivals)
        return (pulls * gaps).sum(axis=1), (pulls * wrong).sum(axis=1)

    def _losses_by_subject(self, sample: BinSample) -> tuple[Array, Array]:
        (low, size), rng = sample.boxes, self.streams.subjects
        regret, wrong = np.zeros((2, len(low)))
        for group in _groups(sample.arrivals):
            runner = self._runner()
            for bins in group:
                unit = rng.random((len(bins), low.shape[1]))
                shares = low.take(bins, axis=0) + size.take(bins, axis=0) * unit
                subjects = self.population.subjects_at(shares, self.n, rng)
                arms = runner.replay_places(bins, subjects.outcomes)
                gaps = self.population.regrets(subjects, arms)
                np.add.at(regret, bins, gaps)
                np.add.at(wrong, bins, 1.0 * (gaps > 0))
        return regret, wrong

    def _pulls(self, theta: Array, arrivals: Keys) -> Array:
        pulls = np.zeros(theta.size)
        for group in _groups(arrivals):
            runner = self._runner()
            for bins in group:
                potential = self.population.family.draw(
                    theta.T.take(bins, axis=1).T, self.streams.subjects
                )
                pulled = bins * self.rule.arms + runner.replay_places(bins, potential)
                pulls += np.bincount(pulled, minlength=pulls.size)
        return pulls.reshape(theta.shape)


def run(
    population: Synthetic,
    rule: Rule,
    epochs: Sequence[Epoch],
    most_bins: Sequence[int],
    streams: Streams,
    part: Part | None = None,
) -> Result:
    n = sum(epoch.length for epoch in epochs)
    regret, wrong, bins, simulated, steps = 0.0, 0.0, 0, 0, 0
    for epoch, most in zip(epochs, most_bins, strict=True):
        running = _EpochRun(population, rule, epoch, n, streams)
        sample = running.sample(most)
        if part:
            running = _EpochRun(population, rule, epoch, n, part.streams)
            sample = running.share(sample, part)
        if len(sample.weights):
            bin_regrets, bin_wrong = running.losses(sample)
            regret += float((sample.weights * bin_regrets).sum())
            wrong += float((sample.weights * bin_wrong).sum())
        bins += running.grid.bins
        simulated += len(sample.weights)
        steps += int(sample.arrivals.sum())
    return Result(regret, wrong, bins, simulated, steps)


class Binwise:
    """The engine for a model on fixed bins. `Sequential` says what its answers mean."""

    name = "binwise"
    gives_draws = False
    way_out = "more bins, or a lower engine.max_bins"

    def __init__(self, population: Synthetic, rule: Rule, max_bins: int | None) -> None:
        self.population, self.rule, self.max_bins = population, rule, max_bins

    def run(self, epochs: Sequence[Epoch], streams: Streams, part: Part | None = None) -> Result:
        most_bins = list(map(self.most_bins, epochs))
        return run(self.population, self.rule, epochs, most_bins, streams, part)

    def most_parts(self, epoch: Epoch) -> int:
        assert isinstance(epoch.bins, Grid)
        running = min(epoch.bins.bins, self.most_bins(epoch))
        return -(-running // LANES) if self.uses_lanes(epoch) else running

    def ladder(self, partition: Partition) -> list[int]:
        """Half decades from 10 to 10^6 subjects a bin."""
        space, gamma = self.population.space, self.population.gamma
        return [partition.horizon_with(10 ** (power / 2), space, gamma) for power in range(2, 13)]

    def uses_lanes(self, epoch: Epoch) -> bool:
        assert isinstance(epoch.bins, Grid)
        bins = min(epoch.bins.bins, self.max_bins or LANES)
        return uses_lanes(self.population, self.rule, epoch.length / epoch.bins.bins, bins)

    def most_bins(self, epoch: Epoch) -> int:
        if self.max_bins:
            return self.max_bins
        affordable = _BUDGET / max(expected_per_bin(epoch.bins, epoch.length) or 1, 1)
        if self.uses_lanes(epoch):
            return LANES * int(np.clip(12 * affordable / LANES, 1, _MOST_BINS / LANES))
        return int(np.clip(affordable, _FEWEST_BINS, _MOST_BINS))

    def workload(self, epoch: Epoch) -> Workload:
        assert isinstance(epoch.bins, Grid)
        bins, work = epoch.bins.bins, Sequential(self.population, self.rule).workload(epoch)
        per_bin, running = epoch.length / bins, min(bins, self.most_bins(epoch))
        sampling = (1e-3 if running < bins else 0) + 2e-7 * running * len(epoch.bins.axes)
        work = work._replace(
            steps=per_bin * running,
            held_subjects=per_bin + BLOCK,
            held_bins=min(running, BLOCK),
            overhead_seconds=work.overhead_seconds + sampling,
        )
        if self.uses_lanes(epoch):
            choosing = 1e-9 * self.rule.arms + work.choosing_seconds / 8
            return work._replace(held_subjects=0, choosing_seconds=choosing, drawing_seconds=0)
        return (
            work._replace(drawing_seconds=1e-8) if uses_averages(self.population, per_bin) else work
        )
