"""Laws on a grid of outcome levels, and the influence function of any functional on them."""

from typing import Any

import numpy as np
from scipy import sparse

from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.compiled.calls import score_weightings
from fucbcore.functionals import Functional
from fucbcore.functionals.base import packed

_COUNTS = (257, 129, 65, 33)
_SECONDS = 5e-3  # for one influence function


def _quantiles(outcomes: Array, count: int) -> Array:
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return np.unique(np.quantile(outcomes, shares, method="nearest"))


def levels_of(outcomes: Array, functional: Functional) -> Array:
    """Return observed outcomes to serve as levels, denser in both tails.

    A slow functional gets fewer.
    """
    count = next((m for m in _COUNTS if m * functional.value_seconds(m) < _SECONDS), _COUNTS[-1])
    distinct = np.unique(outcomes)
    if len(distinct) <= count:
        return distinct
    return _quantiles(outcomes, count)


def growing_levels(outcomes: Array) -> Array:
    """Return levels whose number grows with that of the outcomes.

    A quarter of them are about evenly spaced, so that no wide gap is left.
    """
    count, distinct = int(np.clip(2.5 * len(outcomes) ** 0.33, 9, 129)), np.unique(outcomes)
    if len(distinct) <= count:
        return distinct
    even = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], count // 4))
    return np.union1d(_quantiles(outcomes, count - count // 4), distinct[even])


def spread(outcomes: Array, levels: Array) -> Any:
    """Return sparse rows that share each outcome between two levels, keeping its mean."""
    lower = np.searchsorted(levels[1:-1], outcomes, side="right")
    upper_part = (outcomes - levels[lower]) / np.diff(levels)[lower]
    parts, places = np.column_stack([1 - upper_part, upper_part]), lower[:, None] + [0, 1]
    starts = np.arange(0, parts.size + 1, 2)
    return sparse.csr_array((parts.ravel(), places.ravel(), starts), (len(lower), len(levels)))


def scores_of_laws(functional: Functional, levels: Array, masses: Array) -> Array:
    """Return the score of each row of masses on the levels."""
    scores = score_weightings(functional.evaluator(), packed(functional), levels, masses)
    if not np.isfinite(scores).all():
        raise Unsupported(f"{functional.name} is not finite on these outcomes.")
    return scores


def influence(functional: Functional, levels: Array, masses: Array, size: float) -> Array:
    """Return what a row at each level adds to the score of this law, which rests on `size` rows.

    The cdf is moved across its 95% Wilson band, one level at a time, and each step gives a slope.
    Unlike a derivative, that also works for a functional that moves in jumps, such as a quantile.
    """
    below, doubt = np.cumsum(masses)[:-1].clip(0, 1), 1.96**2 / size
    centre = (below + doubt / 2) / (1 + doubt)
    half = np.sqrt(doubt * below * (1 - below) + doubt**2 / 4) / (1 + doubt)
    is_lowered = np.arange(len(below)) < np.arange(len(levels))[:, None]
    cdfs = np.where(is_lowered, centre - half, centre + half)
    steps = np.diff(scores_of_laws(functional, levels, np.diff(cdfs, prepend=0, append=1)))
    values = np.append(0, np.cumsum(steps / (2 * half)))
    return values - masses @ values


def slack(functional: Functional, levels: Array, masses: Array, size: float) -> float:
    """Return how far the score strays from its linear expansion within this law's 99% range.

    That is 0 for a mean, and most of a step for a quantile of whole numbers that is about to jump.
    """
    values = influence(functional, levels, masses, size)
    if not (variance := masses @ values**2):
        return 0.0
    laws = (masses * (1 + np.outer([0, -2.58, 2.58], values / np.sqrt(variance * size)))).clip(0)
    laws /= laws.sum(axis=1, keepdims=True)
    errors = scores_of_laws(functional, levels, laws) - laws @ values
    return float(np.abs(errors - errors[0]).max())


def unseen(values: Array, masses: Array, size: float) -> float:
    """Return the part of Wilson's interval that a standard error lacks, for a skewed influence.

    An arm with no events in 30 rows has no error, yet its rate may be 0.11. One more row, spread
    over all levels, shows what an event would do.
    """
    law = masses + 1 / (size * len(masses))
    if not (largest := np.abs(values).max()):
        return 0.0
    scaled = values / largest
    return float(1.96**2 / size * largest * abs(law @ scaled**3) / (law @ scaled**2))
