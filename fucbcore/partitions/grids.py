"""Fixed partitions of the cube: a product of cuts along each axis."""

import math
import reprlib
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import CodeError, Unsupported
from fucbcore.base.numerics import dense
from fucbcore.compiled.cache import kernel
from fucbcore.covariates import Covariates

MOST_PER_AXIS = 2**40  # finer bins would hold too few floating-point numbers
MOST_BINS = 2**62


@runtime_checkable
class Axis(Protocol):
    """The intervals into which one covariate is cut. `edge(i)` is where interval i starts."""

    size: int

    def locate(self, x: Array) -> Keys: ...

    def edge(self, index: Keys) -> Array: ...


@kernel("i8[::1](f8[::1], i8)")
def _intervals(shares: Array, size: int) -> Keys:
    indices = np.empty(len(shares), np.int64)
    for place in range(len(shares)):
        indices[place] = int(min(shares[place] * size, size - 1.0))
    return indices


class EvenAxis:
    """Intervals of equal probability under `law`, or of equal length. The last one includes 1."""

    def __init__(self, size: int, law: Covariates | None = None) -> None:
        if not (size >= 1 and size % 1 == 0):
            raise CodeError(f"EvenAxis needs a whole number of intervals from 1, and got {size}.")
        self.size, self._law = size, law or Covariates()

    def locate(self, x: Array) -> Keys:
        shares = dense(self._law.cdf(x))
        return _intervals(shares.reshape(-1), self.size).reshape(shares.shape)

    def edge(self, index: Keys) -> Array:
        return self._law.quantile(index / self.size)


class CutAxis:
    """Intervals between ascending cut points. A point on a cut belongs to the one above."""

    def __init__(self, cuts: Sequence[float]) -> None:
        self.size, self._edges = len(cuts) + 1, np.array([0, *cuts, 1], dtype=float)
        if not (np.diff(self._edges) >= 0).all():
            given = reprlib.repr(self._edges[1:-1].tolist())
            raise CodeError(f"CutAxis needs points that ascend from 0 to 1, and got {given}.")

    def locate(self, x: Array) -> Keys:
        return np.searchsorted(self._edges[1:-1], x, side="right")

    def edge(self, index: Keys) -> Array:
        return self._edges[index]


class Grid:
    """The bins that are the product of some axes.

    They are numbered lexicographically, and never listed unless asked for.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = axes
        self.bins = math.prod(axis.size for axis in axes)
        if self.bins > MOST_BINS or any(axis.size > MOST_PER_AXIS for axis in axes):
            raise Unsupported(
                f"The partition needs {max(axis.size for axis in axes):.3g} bins along an axis and "
                f"10^{math.log10(self.bins):.0f} in all. The limits are {MOST_PER_AXIS:.2g} and "
                f"{MOST_BINS:.2g}. Use shorter horizons, a lower d, or partition.per_axis."
            )

    def locate(self, x: Array) -> Keys:
        """Return the number of the bin that holds each row of `x`."""
        if not self.axes:
            return np.zeros(len(x), dtype=np.int64)
        keys = self.axes[0].locate(x[:, 0])
        for column, axis in enumerate(self.axes[1:], start=1):
            keys = keys * axis.size + axis.locate(x[:, column])
        return keys

    def boxes(self, keys: Keys) -> tuple[Array, Array]:
        """Return the lower and the upper corner of each of these bins."""
        low, high = np.empty((2, len(keys), len(self.axes)))
        for column, axis in reversed(list(enumerate(self.axes))):
            keys, index = np.divmod(keys, axis.size)
            low[:, column], high[:, column] = axis.edge(index), axis.edge(index + 1)
        return low, high
