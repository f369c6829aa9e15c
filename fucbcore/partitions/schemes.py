"""The partitions that a user can choose, and their base class."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fucbcore.base import checks
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError, InvalidValue, Unsupported
from fucbcore.base.numerics import as_fraction, ceil_power, paper_per_axis
from fucbcore.covariates import Space
from fucbcore.partitions.grids import Axis, CutAxis, EvenAxis, Grid

MOST_DIMENSIONS = 60
_LISTED_PER_AXIS = 10**5  # a user's partition may list every cut


class Epoch(NamedTuple):
    """A run of the policy from scratch, on `length` subjects. It is tuned for `horizon`."""

    length: int
    horizon: int
    bins: "Grid | Adaptive"


class Partition(Component):
    """The base class for a way to group subjects into bins that are fixed in advance.

    The bins are the product of the cuts along each covariate. Discrete covariates are conditioned
    on in full by default (Remark 3.5).

    A subclass gives
    ----------------
    axis(self, column, n, space, gamma)
        The cuts of continuous covariate number `column`, for the horizon `n`, which is None if it
        is unknown. It returns `EvenAxis(size)` or `CutAxis(points)` of `fucbcore.partitions.grids`.
        The points must ascend within [0, 1].
    horizon_with(self, per_bin, space, gamma)
        Optional. A horizon at which a bin gets that many subjects. Give it if the bins depend on
        `n`, since the default horizons come from it.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> from fucbcore.partitions.grids import CutAxis, EvenAxis
    >>> class FirstOnly(fucb.partitions.Partition):
    ...     def axis(self, column, n, space, gamma):
    ...         return CutAxis([0.2, 0.8]) if column == 0 else EvenAxis(1)
    >>> allocator = fucb.Allocator(fucb.functionals.Mean(), FirstOnly(d=2))
    >>> arm = allocator.assign([0.5, 0.5])
    >>> allocator.bins()[0].high
    array([0.8, 1. ])
    """

    d: int | None = None
    discrete: str = "condition"

    # Whether the bins are known before any subject arrives.
    is_fixed: ClassVar[bool] = True

    def validate(self) -> None:
        if self.d is not None:
            self._store(d=checks.whole("d", self.d, at_least=1, at_most=MOST_DIMENSIONS))
        checks.one_of("discrete", self.discrete, ["condition", "ignore"])

    def axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        """Return the cuts of one continuous covariate, for the horizon `n` if that is known."""
        raise NotImplementedError

    def _checked_axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        try:
            axis = self.axis(column, n, space, gamma)
        except CodeError as error:
            raise CodeError(f"In {self.name}.axis, {error}") from None
        if not isinstance(axis, EvenAxis | CutAxis | Axis):  # the last alone is slow to check
            raise CodeError(
                f"{self.name}.axis must return EvenAxis(size) or CutAxis(points), and returned "
                f"{axis!r:.60}."
            )
        return axis

    def bins(self, n: int | None, space: Space, gamma: float) -> "Grid | Adaptive":
        """Return a horizon's `Grid`, or an adaptive partition's rule for splitting."""
        continuous = [self._checked_axis(column, n, space, gamma) for column in range(space.d)]
        levels = space.covariates.level_counts
        discrete = [EvenAxis(count if self.discrete == "condition" else 1) for count in levels]
        return Grid([*continuous, *discrete])

    def epochs(self, n: int, space: Space, gamma: float) -> list[Epoch]:
        """Return the stretches of a run, at the start of each of which the policy begins anew."""
        return [Epoch(n, n, self.bins(n, space, gamma))]

    def horizon_with(self, per_bin: float, space: Space, gamma: float) -> int:
        """Return a horizon at which a bin receives about this many subjects."""
        grid = self.bins(1, space, gamma)
        return round(per_bin * (grid.bins if isinstance(grid, Grid) else 1))

    def is_the_papers(self, space: Space, gamma: float) -> bool:
        """Return whether these are the cubes of Corollary 3.2, so that the paper's rates apply."""
        return builds_papers_cubes(self, space, gamma)


def restarts_rarely(epochs: Sequence[Epoch], n: int) -> bool:
    """Return whether a run restarts no more often than by doubling, which keeps every exponent."""
    return len(epochs) <= n.bit_length() and all(e.length <= e.horizon <= n for e in epochs)


def _is_papers_grid(epoch: Epoch, space: Space, gamma: float) -> bool:
    """Return whether an epoch has the paper's cubes, and a bin for each discrete value."""
    sizes = [paper_per_axis(epoch.horizon, space.d, gamma)] * space.d
    sizes += space.covariates.level_counts
    if not isinstance(epoch.bins, Grid) or [axis.size for axis in epoch.bins.axes] != sizes:
        return False
    for axis in epoch.bins.axes:
        indices = np.linspace(0, axis.size, min(axis.size + 1, 257)).round().astype(np.int64)
        if np.abs(axis.edge(indices) * axis.size - indices).max() > 0.01:
            return False
    return True


@functools.lru_cache(maxsize=1024)
def builds_papers_cubes(
    partition: Partition, space: Space, gamma: float, horizons: tuple[int, ...] = ()
) -> bool:
    """Return whether the bins that a partition really builds are those of Corollary 3.2.

    They are built at these `horizons`, and at many others for as long as there are not too many.
    """
    most = min(_LISTED_PER_AXIS, 2 ** (50 / max(space.d, 1)))
    others = (7**k for k in range(1, 22) if paper_per_axis(7**k, space.d, gamma) <= most)
    for n in (*horizons, *others):
        try:
            epochs = partition.epochs(n, space, gamma)
        except Exception:  # a user's partition need not work at horizons that are never run
            return False
        if not (
            restarts_rarely(epochs, n) and all(_is_papers_grid(e, space, gamma) for e in epochs)
        ):
            return False
    return True


class Single(Partition):
    """One bin, so that the covariates are ignored.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Single())
    >>> arms = [allocator.assign([x]) for x in [0.1, 0.3, 0.6, 0.9]]
    >>> len(allocator.bins())
    1
    """

    discrete: str = "ignore"

    def axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        return EvenAxis(1)


class Cubic(Partition):
    """Cubes of side 1 / P, as in the paper.

    By default P = ceil(n^(1 / (2 gamma + d))), as in Corollary 3.2.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".
    per_axis
        P, the number of bins along each covariate, or a list with one for each. Where it is None,
        it follows from the horizon.
    factor
        A multiplier of the default P.
    gamma
        The smoothness for which the default P is tuned, if not the true one. It may exceed 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Cubic(d=1, per_axis=2))
    >>> arms = [allocator.assign([x]) for x in [0.1, 0.3, 0.6, 0.9]]
    >>> len(allocator.bins())
    2
    """

    per_axis: int | Sequence[int | None] | None = None
    factor: float = 1
    gamma: float | None = None

    def validate(self) -> None:
        checks.number("factor", self.factor, at_least=1e-3, at_most=1e3)
        if self.gamma is not None:
            checks.number("gamma", self.gamma, above=0, at_most=100)

        def checked(size: Any) -> int | None:
            return None if size is None else checks.whole("per_axis", size, at_least=1)

        if isinstance(given := checks.plain(self.per_axis), list | tuple):
            if not 0 < len(given) <= MOST_DIMENSIONS:
                raise InvalidValue("per_axis", given, "a number of bins, or one for each covariate")
            self._store(per_axis=tuple(map(checked, given)), d=self.d or len(given))
        else:
            self._store(per_axis=checked(given))
        if None not in self._given_sizes(self.d or 1) and (self.factor, self.gamma) != (1, None):
            raise InvalidValue("per_axis", given, "null when factor or gamma is set")

    def _given_sizes(self, d: int) -> Sequence[int | None]:
        """Return each covariate's number of bins, with None where it follows the horizon."""
        if not isinstance(self.per_axis, Sequence):
            return [self.per_axis] * d
        if len(self.per_axis) != d:
            raise InvalidValue("per_axis", list(self.per_axis), f"a number, or a list of d={d}")
        return self.per_axis

    def size(self, n: int | None, d: int, gamma: float) -> int:
        """Return P, the number of bins along each of d covariates that share one."""
        if isinstance(self.per_axis, int):
            return self.per_axis
        if n is None:
            raise Unsupported(f"{self.name} needs `per_axis`, or a `horizon` to choose it from.")
        return paper_per_axis(n, d, self.gamma or gamma, self.factor)

    def _size_along(self, column: int, n: int | None, d: int, gamma: float) -> int:
        if not isinstance(self.per_axis, Sequence):
            return self.size(n, d, gamma)
        sizes = self._given_sizes(d)
        return sizes[column] or self.size(n, sizes.count(None), gamma)

    def axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        return EvenAxis(self._size_along(column, n, space.d, gamma))

    def horizon_with(self, per_bin: float, space: Space, gamma: float) -> int:
        sizes = self._given_sizes(space.d)
        if not (d := sizes.count(None)):
            return super().horizon_with(per_bin, space, gamma)
        # The last n before P steps up, so that rounding P adds no sawtooth to a regret curve.
        gamma, per_bin = self.gamma or gamma, per_bin * math.prod(filter(None, sizes))
        log_size = math.log(per_bin * self.factor**d) / (2 * gamma) + math.log(self.factor)
        size, exponent = max(1, round(math.exp(min(log_size, 50)))), 2 * as_fraction(gamma) + d
        n = ceil_power(size, exponent, self.factor ** -float(exponent))
        return max(1, n - (self.size(n, d, gamma) > size))


class EqualMass(Cubic):
    """As many bins as `Cubic`, cut at the covariates' quantiles so that all are equally likely.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".
    per_axis
        P, the number of bins along each covariate, or a list with one for each. Where it is None,
        it follows from the horizon.
    factor
        A multiplier of the default P.
    gamma
        The smoothness for which the default P is tuned, if not the true one. It may exceed 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> partition = fucb.partitions.EqualMass(per_axis=4)
    >>> fucb.sweep(partition=partition, covariates="tilted", horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        return EvenAxis(self._size_along(column, n, space.d, gamma), space.covariates)


class Doubling(Cubic):
    """Cubes for an unknown horizon, as in Remark 3.4.

    The policy restarts at subjects 1, 2, 4, ..., each time with the cubes for that epoch.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".
    per_axis
        P, the number of bins along each covariate, or a list with one for each. Where it is None,
        it follows from the horizon.
    factor
        A multiplier of the default P.
    gamma
        The smoothness for which the default P is tuned, if not the true one. It may exceed 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.sweep(partition=fucb.partitions.Doubling(), horizons=[127], dry_run=True)
    1 cell:
    ...
    """

    def epochs(self, n: int, space: Space, gamma: float) -> list[Epoch]:
        starts = (2**power for power in range(n.bit_length()))
        return [Epoch(min(t, n - t + 1), t, self.bins(t, space, gamma)) for t in starts]

    def horizon_with(self, per_bin: float, space: Space, gamma: float) -> int:
        # Whole epochs, since regret jumps at every restart.
        return 2 ** super().horizon_with(per_bin, space, gamma).bit_length() - 1


class Cuts(Partition):
    """Bins between cut points of your own.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        Either "condition", for a bin for each value of a discrete covariate, or "ignore".
    points
        Ascending cut points in (0, 1): a list for each covariate, or one list for all.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> cuts = fucb.partitions.Cuts(points=[[0.2, 0.8]])
    >>> allocator = fucb.Allocator(fucb.functionals.Mean(), cuts)
    >>> arms = [allocator.assign([x]) for x in [0.1, 0.3, 0.6, 0.9]]
    >>> len(allocator.bins())
    3
    """

    points: Sequence[Any] = (0.25, 0.5, 0.75)

    def validate(self) -> None:
        self._store(points=checks.plain(self.points))
        if not isinstance(self.points, list | tuple):
            raise InvalidValue("points", self.points, "a list of cut points, or one per covariate")
        for cuts in self.points if self._per_axis else [self.points]:
            checked = checks.numbers("points", cuts, above=0, below=1)
            if any(left >= right for left, right in itertools.pairwise(checked)):
                raise InvalidValue("points", cuts, "in ascending order, with no repeats")
        if self._per_axis and self.d is None:
            self._store(d=len(self.points))

    @property
    def _per_axis(self) -> bool:
        return any(isinstance(cuts, list | tuple) for cuts in self.points)

    def axis(self, column: int, n: int | None, space: Space, gamma: float) -> Axis:
        if self._per_axis and len(self.points) != space.d:
            raise InvalidValue("partition.points", self.points, f"d={space.d} lists of cut points")
        return CutAxis(self.points[column] if self._per_axis else self.points)


class Adaptive(Partition):
    """Bins that start as one, and are halved when their best arm stays in doubt.

    A bin that has been halved k times along each axis splits once the arms other than its most used
    one have doubt * growth^k outcomes. It also splits once all arms together have `patience` times
    as many, which finds a small region whose best arm is hidden in the bin's average. Children keep
    their parent's observations.

    Parameters
    ----------
    d
        The number of covariates. Only an `Allocator` without `covariates` needs it.
    discrete
        It must be "condition".
    doubt
        The outcomes of lesser arms at which the first bin splits.
    growth
        The factor by which that number grows with each halving.
    patience
        How many times more outcomes split a bin whose best arm is not in doubt.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> allocator = fucb.Allocator(fucb.functionals.Mean(), fucb.partitions.Adaptive(d=1))
    >>> arms = [allocator.assign([x]) for x in [0.1, 0.3, 0.6, 0.9]]
    >>> len(allocator.bins())
    1
    """

    doubt: float = 16
    growth: float = 3
    patience: float = 32

    is_fixed = False

    def validate(self) -> None:
        checks.number("doubt", self.doubt, at_least=1)
        checks.number("growth", self.growth, at_least=1)
        checks.number("patience", self.patience, at_least=1)
        checks.one_of("discrete", self.discrete, ["condition"])

    def bins(self, n: int | None, space: Space, gamma: float) -> "Adaptive":
        return self
