"""The cdfs of a `scenarios.Model`'s censored laws at many points at once."""

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.families.scipy_laws import ScipyLaw
from fucbcore.populations.known import LawTable

_SHARES = np.union1d(np.linspace(0, 1, 129), special.ndtr(np.linspace(-4, 4, 33)))
_EVEN_LEVELS = 17
_PARTS = 6  # into which the stretch between two levels of continuous laws is cut


def levels_of(drawn: Array, support: tuple[float, float], *, is_discrete: bool) -> Array:
    """Return outcomes at which to take cdfs, which follow the mass of a large sample.

    The first and the last are the support's ends.
    """
    distinct = np.unique(drawn)
    if len(distinct) > len(_SHARES) * (_PARTS if is_discrete else 1):
        distinct = np.quantile(drawn, _SHARES, method="nearest")
    return np.union1d(distinct, np.linspace(*support, 2 if is_discrete else _EVEN_LEVELS))


def law_table(laws: list[ScipyLaw], size: int, levels: Array, *, is_discrete: bool) -> LawTable:
    """Return the laws of `size` subjects as masses on the levels, or between them if continuous."""
    support = float(levels[0]), float(levels[-1])
    outcomes = np.repeat(levels[:, None], size, axis=1)
    if is_discrete:
        cdfs = np.array([law.censored_cdf(outcomes, support).T for law in laws])
        return LawTable(levels, np.diff(cdfs, prepend=0).clip(0))
    outcomes[-1] = np.nextafter(support[1], support[0])  # what lies beyond is an atom at the end
    cdfs = np.array([law.censored_cdf(outcomes, support).T for law in laws])
    within = levels[:-1, None] + np.diff(levels)[:, None] * (np.arange(_PARTS) + 0.5) / _PARTS
    spread = np.repeat(np.diff(cdfs).clip(0) / _PARTS, _PARTS, axis=-1)
    masses = np.concatenate([cdfs[..., :1], spread, 1 - cdfs[..., -1:]], axis=-1)
    return LawTable(np.concatenate([levels[:1], within.ravel(), levels[-1:]]), masses)
