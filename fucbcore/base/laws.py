"""Outcome laws, and their reduction to weighted points."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property

# Cell edges on [0, 1], denser at both ends, where densities and integrands tend to be singular.
# With this many, the midpoint rule errs by about 1e-9 of the width for a smooth law.
CELLS = 2**15


@cache
def _edges(cells: int) -> Array:
    return (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2


def _around(places: Sequence[float] | Array) -> Array:
    """Return edges that give each place a cell of its own."""
    exact = np.asarray(places, dtype=float)
    return np.concatenate([np.nextafter(exact, -1), exact]).clip(0, 1)


class Law:
    """The law of a + (b - a) Z, from the cdf of Z on [0, 1] and the places where it jumps.

    Each stretch between two `knots` gets as many cells as any other, if there are knots.
    """

    def __init__(
        self,
        cdf: Callable[[Array], Array],
        support: tuple[float, float],
        atoms: Sequence[float] = (),
        cells: int = CELLS,
        knots: Array | None = None,
    ) -> None:
        self.cdf, self.support, self.atoms, self._cells = cdf, support, atoms, cells
        self._knots = knots

    def _first_edges(self) -> Array:
        """Return the edges of the cells, from the knots and the atoms."""
        edges = _edges(self._cells)
        if self._knots is not None:
            places = np.linspace(0, len(self._knots) - 1, self._cells + 1)
            edges = np.union1d([0, 1], np.interp(places, range(len(self._knots)), self._knots))
        if len(self.atoms):
            edges = np.union1d(edges, _around(self.atoms))
        return edges

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The edges of the cells, and the cdf at each."""
        edges = self._first_edges()
        return edges, self.cdf(edges)

    def coarsened(self, cells: int) -> "Law":
        """Return the same law on another number of cells."""
        return type(self)(self.cdf, self.support, self.atoms, cells, self._knots)

    def mixed_with(self, other: "Law", share: float) -> "Law":
        """Return (1 - share) of this law and `share` of another with the same support and cells."""
        mixture = Law(
            lambda z: (1 - share) * self.cdf(z) + share * other.cdf(z),
            self.support,
            self.atoms,
            knots=self._knots,
        )
        edges, below = self._table
        mixture._table = edges, (1 - share) * below + share * other._table[1]
        return mixture

    @property
    def scale(self) -> float:
        """How much of the unit interval the middle half of its knots takes, or 1 with none."""
        if self._knots is None or len(self._knots) < 4:
            return 1.0
        return float(np.ptp(np.quantile(self._knots, [0.25, 0.75])))

    def _masses(self, edges: Array, below: Array) -> Array:
        return np.diff(below, prepend=0.0)

    def to_unit(self, outcome: float) -> float:
        return (outcome - self.support[0]) / (self.support[1] - self.support[0])

    def unit_quantile(self, share: float) -> float:
        """Return the lowest z with cdf(z) >= share, to about 1e-13 of the law's `scale`."""
        edges, below = self._table
        for _ in range(4):
            index = min(int(np.searchsorted(below, share - 1e-14)), len(edges) - 1)
            found = float(edges[index])
            if index == 0 or found - edges[index - 1] < 1e-13 * self.scale:
                break
            edges = np.linspace(edges[index - 1], found, 1025)
            below = self.cdf(edges)
        return found

    def unit_mean(self) -> float:
        edges, below = self._table
        return float(1 - np.trapezoid(below, edges))

    def points(self, exact_at: Sequence[float] = ()) -> tuple[Array, Array]:
        """Return ascending outcomes and their probabilities, with each cell's mass at its midpoint.

        Atoms keep their place, and so do the values of Z in `exact_at`.
        """
        edges, below = self._table
        if len(exact_at):
            extra = np.unique(_around(exact_at))
            slots = np.searchsorted(edges, extra)
            edges, below = np.insert(edges, slots, extra), np.insert(below, slots, self.cdf(extra))
        widths = np.diff(edges, prepend=0.0)
        places = np.where(widths < 1e-15 * self.scale, edges, edges - widths / 2)
        places = np.where(widths <= np.spacing(edges), edges, places)
        masses = self._masses(edges, below)
        low, high = self.support
        return low + (high - low) * places[masses > 0], masses[masses > 0]
