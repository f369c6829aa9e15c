"""Reducing a law to weighted points when it is not known in advance where its mass lies.

Only the law's cdf or its probabilities are trusted. Its quantiles serve as a first guess at most,
since scipy's are wrong or fail for some laws, and they cannot show a gap between two of them.
"""

import math
from collections.abc import Callable

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.laws import Law

Cdf = Callable[[Array], Array]
Points = tuple[Array, Array]  # ascending values, and their probabilities

# A cell is cut if it has this many times its fair share of the mass, or of the possible error.
# The cells of a normal or a uniform law, placed by its quantiles, reach 6 and 8 times.
_UNFAIR_SHARE = 16
_PIECES = 8  # into which such a cell is cut
_NARROWEST = 1e-25  # on the unit scale. Away from 0, rounding ends the cutting long before
# Of a cdf near 1. Left at the far end of a wide support, that much mass would swamp a variance.
_ROUNDING = 1e-15
_NEGLIGIBLE = 1e-40  # a cdf near 0 has no rounding, but must be cut off somewhere
_UPPER_TAIL = 1e-6  # of the mass, beyond which a cdf has lost ten of its digits
_CDF_ERROR = 1e-6  # the most by which a cdf that scipy integrates numerically may be out

_LATTICE_CELLS = 2**18  # with this many, every atom of probability 6e-5 or more is found
_LISTED_AT_ONCE = 512
_SUMMED_SINGLY = 2**16  # atoms from each end. Further ones are sampled, in steps of 0.1%
_SAMPLING_STEP = 1e-3
_LARGEST_ATOM = 2.0**53
_SUM_ERROR = 1e-12  # a smaller shortfall in a sum of probabilities is taken for rounding


class NotALaw(ValueError):
    """A cdf falls or has no value, or probabilities do not sum to 1. The message says which."""


def _rising(values: Array) -> Array:
    """Return a cdf's values without their rounding and without what is lost in far tails.

    Far from a law's mass, scipy's formulas can overflow to NaN, and its integrals can give 0.
    """
    rising = np.maximum.accumulate(np.nan_to_num(values))
    falls = (rising - values > _CDF_ERROR) & (rising < 1 - _CDF_ERROR)
    if falls.any() or (np.isnan(values[:-1]) & (np.diff(rising) > _CDF_ERROR)).any():
        raise NotALaw("its cdf falls, or is NaN, where the law has mass")
    return np.where(rising < _NEGLIGIBLE, 0.0, np.where(rising > 1 - _ROUNDING, 1.0, rising))


def _refined(
    cdf: Cdf, edges: Array, values: Array, cells: int, *, is_whole: bool = False
) -> tuple[Array, Array]:
    """Cut cells until none has an unfair share, and return their edges and the cdf there.

    Putting a cell's mass at its midpoint errs by less than its mass times its width, whatever the
    law does within it. With `is_whole`, edges are whole numbers and a cell of one atom is exact.
    """
    while True:
        below = _rising(values)
        masses, widths = np.diff(below), np.diff(edges)
        can_be_cut = widths > np.maximum(_PIECES * np.spacing(edges[1:]), _NARROWEST)
        errors = masses * (widths - 1 if is_whole else widths * can_be_cut)
        is_unfair = (masses * cells > _UNFAIR_SHARE) | (
            errors * cells > _UNFAIR_SHARE * errors.sum()
        )
        cut = np.flatnonzero(is_unfair & (errors > 0))
        new = edges[cut, None] + widths[cut, None] * np.arange(1, _PIECES) / _PIECES
        new = np.setdiff1d(np.floor(new) if is_whole else new, edges)
        if not new.size:
            return edges, below
        slots = np.searchsorted(edges, new)
        edges, values = np.insert(edges, slots, new), np.insert(values, slots, cdf(new))


class RefinedLaw(Law):
    """A law whose cells start from its knots, and are cut further wherever that is not enough.

    If its `survival` function is set, the far upper tail comes from that, and not from the cdf.
    """

    survival: Cdf | None = None

    def _masses(self, edges: Array, below: Array) -> Array:
        masses, first = super()._masses(edges, below), np.searchsorted(below, 1 - _UPPER_TAIL)
        if self.survival is None or first >= len(edges) - 1:
            return masses
        above = np.minimum.accumulate(np.nan_to_num(self.survival(edges[first:])).clip(0))
        is_sound = np.allclose(above, 1 - below[first:], rtol=1e-6, atol=2 * _ROUNDING)
        # One that is only 1 less the cdf is a multiple of the cdf's last digit, and no better.
        if is_sound and (1 - (1 - above) != above).any():
            masses[first + 1 :] = -np.diff(above)
        return masses

    @property
    def edges(self) -> Array:
        return self._table[0]

    def _tail_edges(self) -> Array:
        """Return edges at growing distances beyond the knots, which keep the tails in place."""
        if self._knots is None or len(self._knots) < 2:
            return np.empty(0)
        first, last = self._knots[[0, -1]]
        doublings = -math.log2(max(last - first, _NARROWEST))
        distances = (last - first) * 2.0 ** np.arange(-10, doublings, min(256 / self._cells, 1))
        return np.concatenate([first - distances, last + distances]).clip(0, 1)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        edges = np.union1d(self._first_edges(), self._tail_edges())
        return _refined(self.cdf, edges, self.cdf(edges), self._cells)

    def unit_quantiles(self, shares: Array) -> Array:
        """Return the upper edge of the cell in which each quantile lies."""
        edges, below = self._table
        return edges[np.searchsorted(below, shares)]


def lattice_points(cdf: Cdf, first: float, last: float) -> Points | None:
    """Return the atoms of a law on the whole numbers, from its cdf.

    Mass beyond `first` and `last` is moved to them. Light atoms far out in a tail are grouped.
    The result is None if all atoms are light, so that the law can pass for a continuous one.
    """
    inner = np.unique(np.floor(np.linspace(first, last - 1, _LISTED_AT_ONCE)))
    inner = inner if last > first else inner[:0]
    edges = np.concatenate([[first - 1], inner, [last]])
    values = np.concatenate([[0], cdf(inner), [1]])
    edges, below = _refined(cdf, edges, values, _LATTICE_CELLS, is_whole=True)
    masses = np.diff(below)
    if masses.max() * _LATTICE_CELLS <= _UNFAIR_SHARE:
        return None
    return (edges[:-1] + 1 + edges[1:]) / 2, masses


def _sampled_atoms(first: float, last: float) -> Array:
    """Return every whole number near either end, and ever fewer of those further in."""
    count = math.ceil(math.log((last - first) / _SUMMED_SINGLY) / _SAMPLING_STEP)
    far = np.rint(_SUMMED_SINGLY * np.exp(_SAMPLING_STEP * np.arange(count)))
    offsets = np.concatenate([np.arange(_SUMMED_SINGLY), far])
    if last < _LARGEST_ATOM:
        return np.union1d(first + offsets, last - offsets)
    return first + offsets


def summed_points(pmf: Cdf, first: float, last: float, needed: float) -> Points:
    """Return the atoms of a law on the whole numbers from `first` to `last`, from its pmf.

    Mass beyond `needed` may be moved to it. scipy's own cdf of such a law sums the pmf anew for
    each value, which in a heavy tail takes hours, or more memory than there is.
    """
    if first == -math.inf:
        raise NotALaw("it has neither a lowest value nor a cdf of its own")
    if needed - first <= _SUMMED_SINGLY:
        atoms = np.arange(first, needed + 1)
        masses = np.nan_to_num(pmf(atoms))
    else:
        atoms = _sampled_atoms(first, min(last, _LARGEST_ATOM))
        masses = np.nan_to_num(pmf(atoms)) * np.gradient(atoms)  # the trapezoidal rule
    shortfall = 1 - masses.sum()
    if shortfall < -_CDF_ERROR or (atoms[-1] == last and shortfall > _CDF_ERROR):
        raise NotALaw(f"its probabilities sum to {masses.sum():.7g}")
    if atoms[-1] < last and shortfall > _SUM_ERROR:
        masses[-1] += shortfall
    return atoms, masses
