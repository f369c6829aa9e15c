"""The binwise engine: bins never interact, so it runs them apart, and if need be only a sample."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled.random import LANES
from fucbcore.engines.binwise import lanes, starved_bins, trajectories
from fucbcore.engines.binwise.bin_averages import precise_averages
from fucbcore.engines.binwise.bin_sampling import BinSample, every_bin, sampled_bins
from fucbcore.engines.binwise.control import Control, control_of
from fucbcore.engines.binwise.outcome_noise import OutcomeNoise
from fucbcore.engines.binwise.starved_bins import TiltedBins
from fucbcore.engines.result import BLOCK, Part, Result, Streams, Workload
from fucbcore.engines.sequential.engine import Sequential
from fucbcore.engines.sequential.runner import Rule, Runner, expected_per_bin
from fucbcore.families import Line
from fucbcore.functionals.order import OfSpread
from fucbcore.partitions import Partition
from fucbcore.partitions.grids import Grid
from fucbcore.partitions.schemes import Epoch
from fucbcore.policies import IndexPolicy
from fucbcore.populations.known import KnownLaws

# Left to itself, the engine runs about this many subjects of a replication, in this many bins.
# Vector lanes afford more of both.
_BUDGET, _FEWEST_BINS, _MOST_BINS = 1_000_000, 6, 1024
_CONTROLLED_BUDGET, _FEWEST_CONTROLLED = 500_000, 4  # each of its bins says far more
# With fewer subjects in a bin, drawing their covariates is cheaper than integrating over the bin,
# and a control gains nothing.
_AVERAGE_FROM = 256
_TILTED_BINS = 3  # for each plain one, where starved bins are weighted in
# Roughly how many nodes the integrals over all bins take. With more arms, some surface varies more.
_NODES_PER_ARM, _NODES_IF_SAMPLED = 15_000, 600_000
_SCORED_FOR_SAMPLING = 50_000  # about as many points are scored to pick and to average the bins


def uses_averages(population: KnownLaws, per_bin: float) -> bool:
    """Return whether a bin's regret is its pulls times its average gaps, with no subject scored."""
    gains = population.line is not None or population.is_slow_to_score
    return gains and per_bin >= _AVERAGE_FROM


def uses_lanes(population: KnownLaws, rule: Rule, per_bin: float, bins: int) -> bool:
    """Return whether the bins run side by side in vector lanes."""
    line = population.line
    return line is not None and per_bin >= _AVERAGE_FROM and lanes.can_run(rule, line, bins)


def _groups(arrivals: Keys) -> Iterator[Iterator[Keys]]:
    """Yield groups of bins that fit in memory together.

    Each group yields its subjects' bin numbers, a block at a time.
    """

    def blocks(members: Keys) -> Iterator[Keys]:
        left = arrivals[members]
        while left.any():
            taken = np.diff(np.minimum(np.cumsum(left), BLOCK), prepend=0)
            yield np.repeat(members, taken)
            left = left - taken

    starts = (np.cumsum(arrivals) - arrivals) // BLOCK
    for members in np.split(np.arange(len(arrivals)), np.flatnonzero(np.diff(starts)) + 1):
        yield blocks(members)


def is_weighted(population: KnownLaws, rule: Rule, epoch: Epoch, control: Control | None) -> bool:
    """Return whether an epoch calls for the weighting of starved bins. No controlled one does."""
    assert isinstance(epoch.bins, Grid)
    per_bin = epoch.length / epoch.bins.bins
    return control is None and starved_bins.needs_weighting(population, rule, per_bin)


class _EpochRun:
    """One epoch of one replication, on the epoch's grid."""

    def __init__(
        self,
        population: KnownLaws,
        rule: Rule,
        epoch: Epoch,
        n: int,
        most_bins: int,
        streams: Streams,
        control: Control | None,
        weighting: bool = False,
    ) -> None:
        assert isinstance(epoch.bins, Grid)
        self.population, self.rule, self.n, self.streams = population, rule, n, streams
        self.grid, self.length, self.horizon = epoch.bins, epoch.length, epoch.horizon
        self.most_bins, self.control = most_bins, control
        self.is_weighted = weighting and is_weighted(population, rule, epoch, control)

    def _runner(self) -> Runner:
        return Runner(self.rule, self.grid, len(self.grid.axes), self.horizon, self.streams.policy)

    def sample(self) -> BinSample:
        """Return the bins to simulate: all of them if they are few, and otherwise a sample."""
        rng = self.streams.subjects
        if self.grid.bins <= self.most_bins:
            return every_bin(self.population, self.grid, self.length, rng)
        return sampled_bins(
            self.population, self.rule, self.grid, self.length, self.n, self.most_bins, rng
        )

    def share(self, sample: BinSample, part: Part) -> BinSample:
        """Return the sample's bins that fall to one part of a replication.

        Bins are dealt out in turn, or as many at a time as fill the vector lanes.
        """
        count = len(sample.weights)
        side_by_side = uses_lanes(self.population, self.rule, self.length / self.grid.bins, count)
        hands = np.arange(count) // (LANES if side_by_side else 1)
        return sample.take(np.flatnonzero(hands % part.of == part.number))

    def totals(self, sample: BinSample, parts: int) -> Array:
        """Estimate the epoch's regret and wrong assignments, or one part's share of them."""
        losses = self._losses(sample) if len(sample.weights) else ((), ())
        totals = np.array([(sample.weights * loss).sum() for loss in losses])
        if self.control and self.most_bins < self.grid.bins <= self.length / _AVERAGE_FROM:
            where = self.grid, self.length, self.n
            # F-UCB draws nothing itself, so the subjects are the same with and without a control.
            totals -= self.control.sampling_error(sample, *where, 1 / parts, self.streams.policy)
        return totals + self._tilted_totals(parts) if self.is_weighted else totals

    def _tiltable(self, theta: Array, arrivals: Keys) -> TiltedBins:
        assert self.population.line is not None
        scores = self.population.curve_of(self.rule.target).at(theta)
        planned = self.horizon / self.grid.bins
        return TiltedBins(self.rule, self.population.line, planned, theta, scores, arrivals)

    def _tilted_totals(self, parts: int) -> Array:
        """Estimate the losses that the plain bins' weights leave out, or one part's share."""
        # An index policy draws nothing, so the subjects are the same with and without these bins.
        population, rule, rng = self.population, self.rule, self.streams.policy
        deviation = starved_bins.typical_deviation(population, rule)
        priorities = functools.partial(starved_bins.starving_priorities, deviation)
        size = math.ceil(_TILTED_BINS * min(self.most_bins, self.grid.bins) / parts)
        sample = sampled_bins(
            population, rule, self.grid, self.length, self.n, size, rng, priorities
        )
        theta, _, gaps, wrong = precise_averages(population, sample, self.n, rng)
        pulls = self._tiltable(theta, sample.arrivals).tilted_pulls(rng)
        pulls *= sample.weights[:, None] / parts
        return np.array([(pulls * gaps).sum(), (pulls * wrong).sum()])

    def _losses(self, sample: BinSample) -> tuple[Array, Array]:
        """Simulate the sample's bins, and return each one's regret and wrong assignments."""
        if not uses_averages(self.population, self.length / self.grid.bins):
            return self._losses_by_subject(sample)
        # A decision ignores x within the bin, so pulls times average gaps has the right mean.
        theta, _, gaps, wrong = precise_averages(
            self.population, sample, self.n, self.streams.subjects
        )
        if (line := self.population.line) is None:
            pulls = self._pulls_off_a_line(sample)
        elif self.control:
            luck = OutcomeNoise(self.rule.target, line, theta)
            pulls = self._pulls_on_a_line(line, theta, sample.arrivals, luck)
            sizes = self.length * sample.boxes.mass, sample.arrivals
            pulls = pulls - self.control.chance_pulls(theta, *sizes, pulls, luck)
        elif self.is_weighted:
            pulls = self._tiltable(theta, sample.arrivals).plain_pulls(self.streams.subjects)
        else:
            pulls = self._pulls_on_a_line(line, theta, sample.arrivals, None)
        return (pulls * gaps).sum(axis=1), (pulls * wrong).sum(axis=1)

    def _losses_by_subject(self, sample: BinSample) -> tuple[Array, Array]:
        """Return each bin's regret and wrong assignments, drawing every subject's covariates."""
        rng, (regret, wrong) = self.streams.subjects, np.zeros((2, len(sample.weights)))
        for group in _groups(sample.arrivals):
            runner = self._runner()
            for bins in group:
                subjects = self.population.subjects_at(sample.boxes.draw(bins, rng), self.n, rng)
                arms = runner.replay_places(bins, subjects.outcomes)
                gaps = self.population.regrets(subjects, arms)
                np.add.at(regret, bins, gaps)
                np.add.at(wrong, bins, 1.0 * (gaps > 0))
        return regret, wrong

    def _pulls_off_a_line(self, sample: BinSample) -> Array:
        """Return the pulls by bin and arm, drawing each outcome at a random point of its bin."""
        rule, rng, planned = self.rule, self.streams.subjects, self.horizon / self.grid.bins

        def outcomes(bins: Keys, arm: int | None = None) -> Array:
            return self.population.outcomes_at(sample.boxes.draw(bins, rng), self.n, rng, arm)

        def of_one_arm(bin_: int, arm: int, size: int) -> Array:
            return outcomes(np.full(size, bin_), arm)[:, 0]

        if not trajectories.can_run(rule, self.length / self.grid.bins):
            return self._replayed_pulls(outcomes, sample.arrivals, None)
        return np.array(
            [
                trajectories.pulls_from(functools.partial(of_one_arm, bin_), rule, planned, size)
                for bin_, size in enumerate(sample.arrivals.tolist())
            ]
        )

    def _pulls_on_a_line(
        self, family: Line, theta: Array, arrivals: Keys, luck: OutcomeNoise | None
    ) -> Array:
        """Return the pulls by bin and arm, drawing from the law at each arm's average theta."""
        rule, rng = self.rule, self.streams.subjects
        per_bin, planned = self.length / self.grid.bins, self.horizon / self.grid.bins
        if uses_lanes(self.population, rule, per_bin, len(theta)):
            return lanes.pulls(rule, planned, theta, arrivals, rng, luck)
        if trajectories.can_run(rule, per_bin):
            pulls = np.zeros(theta.shape)
            for bin_, size in enumerate(arrivals.tolist()):
                note = functools.partial(luck.add_to_arm, bin_) if luck else None
                pulls[bin_] = trajectories.pulls(
                    rule, planned, family, theta[bin_], size, rng, note
                )
            return pulls
        return self._replayed_pulls(
            lambda bins: family.draw(theta.T.take(bins, axis=1).T, rng), arrivals, luck
        )

    def _replayed_pulls(
        self, outcomes: Callable[[Keys], Array], arrivals: Keys, luck: OutcomeNoise | None
    ) -> Array:
        """Return the pulls by bin and arm, where `outcomes(bins)` draws subjects of those bins."""
        pulls = np.zeros((len(arrivals), self.rule.arms))
        for group in _groups(arrivals):
            runner = self._runner()
            for bins in group:
                potential = outcomes(bins)
                arms = runner.replay_places(bins, potential)
                pulled = bins * self.rule.arms + arms
                pulls += np.bincount(pulled, minlength=pulls.size).reshape(pulls.shape)
                if luck:
                    luck.add(bins, arms, potential)
        return pulls


def run(
    population: KnownLaws,
    rule: Rule,
    epochs: Sequence[Epoch],
    most_bins: Sequence[int],
    streams: Streams,
    part: Part | None = None,
    control: Control | None = None,
    weighting: bool = False,
) -> Result:
    """Run one replication, or one part of it, in at most `most_bins[i]` bins of epoch i."""
    n = sum(epoch.length for epoch in epochs)
    totals, bins, simulated, steps = np.zeros(2), 0, 0, 0
    for epoch, most in zip(epochs, most_bins, strict=True):
        running = _EpochRun(population, rule, epoch, n, most, streams, control, weighting)
        sample = running.sample()
        if part:
            running = _EpochRun(population, rule, epoch, n, most, part.streams, control, weighting)
            sample = running.share(sample, part)
        totals += running.totals(sample, part.of if part else 1)
        bins += running.grid.bins
        simulated += len(sample.weights)
        steps += int(sample.arrivals.sum())
    return Result(float(totals[0]), float(totals[1]), bins, simulated, steps)


class Binwise:
    """The engine for a model on fixed bins. `Sequential` documents the methods that both have."""

    name = "binwise"
    gives_draws = False
    way_out = "more bins, or a lower engine.max_bins"

    def __init__(
        self,
        population: KnownLaws,
        rule: Rule,
        max_bins: int | None,
        control: bool = True,
        weighting: bool = True,
    ) -> None:
        self.population, self.rule, self.max_bins = population, rule, max_bins
        self.control = control_of(population, rule) if control else None
        self.weighting = weighting

    def run(self, epochs: Sequence[Epoch], streams: Streams, part: Part | None = None) -> Result:
        most_bins = list(map(self.most_bins, epochs))
        return run(
            self.population,
            self.rule,
            epochs,
            most_bins,
            streams,
            part,
            self.control,
            self.weighting,
        )

    def is_weighted(self, epoch: Epoch) -> bool:
        """Return whether this epoch's starved bins are weighted in."""
        return self.weighting and is_weighted(self.population, self.rule, epoch, self.control)

    def most_parts(self, epoch: Epoch) -> int:
        assert isinstance(epoch.bins, Grid)
        running = min(epoch.bins.bins, self.most_bins(epoch))
        return -(-running // LANES) if self.uses_lanes(epoch) else running

    def ladder(self, partition: Partition) -> list[int]:
        """Return the default horizons, which give a bin 10 to 10^6 subjects in half decades."""
        space, gamma = self.population.space, self.population.gamma
        return [partition.horizon_with(10 ** (power / 2), space, gamma) for power in range(2, 13)]

    def uses_lanes(self, epoch: Epoch) -> bool:
        """Return whether this epoch's bins run side by side in vector lanes."""
        assert isinstance(epoch.bins, Grid)
        bins = min(epoch.bins.bins, self.max_bins or LANES)
        return uses_lanes(self.population, self.rule, epoch.length / epoch.bins.bins, bins)

    def most_bins(self, epoch: Epoch) -> int:
        """Return how many of the epoch's bins one replication simulates at most."""
        if self.max_bins:
            return self.max_bins
        per_bin = max(expected_per_bin(epoch.bins, epoch.length) or 1, 1)
        budget, fewest = _BUDGET, _FEWEST_BINS
        if self.control and uses_averages(self.population, per_bin):
            budget, fewest = _CONTROLLED_BUDGET, _FEWEST_CONTROLLED
        affordable = budget / per_bin
        if self.uses_lanes(epoch):
            return LANES * int(np.clip(12 * affordable / LANES, 1, _MOST_BINS / LANES))
        return int(np.clip(affordable, fewest, _MOST_BINS))

    def further_cost(self, epoch: Epoch) -> tuple[float, float]:
        """Return the seconds that many arms and very long bins add, and a block's bytes."""
        assert isinstance(epoch.bins, Grid)
        bins, arms = epoch.bins.bins, self.rule.arms
        size = BLOCK * 8 * (3 * len(epoch.bins.axes) + 8 * arms)
        if not uses_averages(self.population, per_bin := epoch.length / bins):
            return 0, size
        running = min(bins, self.most_bins(epoch))
        nodes = arms * _NODES_PER_ARM if running == bins else _NODES_IF_SAMPLED
        # In stages, each block of a spread's outcomes is merged with all the earlier ones.
        policy, target = self.rule.policy, self.rule.target
        merges = isinstance(target, OfSpread) and isinstance(policy, IndexPolicy)
        merging = 5e-14 * running * per_bin * max(per_bin - BLOCK, 0) if merges else 0
        return 1e-8 * nodes * (arms - 2) + merging, size

    def workload(self, epoch: Epoch) -> Workload:
        assert isinstance(epoch.bins, Grid)
        bins, work = epoch.bins.bins, Sequential(self.population, self.rule).workload(epoch)
        per_bin, running = epoch.length / bins, min(bins, self.most_bins(epoch))
        # Where bins outnumber subjects, only bins that someone falls in are sampled.
        subjects = running * max(per_bin, 1) if running < bins else epoch.length
        picking = (3e-3 if self.control else 1e-3) if running < bins else 0
        sampling = picking + 2e-7 * running * len(epoch.bins.axes)
        work = work._replace(
            steps=subjects * (1 + _TILTED_BINS * self.is_weighted(epoch)),
            held_subjects=per_bin + BLOCK,
            held_bins=min(running, BLOCK),
            overhead_seconds=work.overhead_seconds + sampling,
        )
        if self.uses_lanes(epoch):
            choosing = 1e-9 * self.rule.arms + work.choosing_seconds / 8
            return work._replace(held_subjects=0, choosing_seconds=choosing, drawing_seconds=0)
        if self.population.is_slow_to_score:
            scored = _SCORED_FOR_SAMPLING * self.population.subject_seconds
            work = work._replace(overhead_seconds=work.overhead_seconds + scored)
        if not uses_averages(self.population, per_bin):
            return work
        return work._replace(drawing_seconds=1e-8 if self.population.line else 1.5e-7)
