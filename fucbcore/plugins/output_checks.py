"""Checks on what the user's plain-Python components return, before a run and during it."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError
from fucbcore.plugins.fingerprints import fingerprint
from fucbcore.plugins.user_code import is_foreign

_ROUNDING = 1e-9
_THETAS, _DRAWS = np.linspace(0, 1, 5), 40_000  # at each theta
_PLACES = np.linspace(0, 1, 2049)
_FALSE_ALARMS = 1e-10  # the most that one comparison of draws with their own cdf may have


def unit_values(label: str, returned: Any, shape: tuple[int, ...]) -> Array:
    """Return a copy of what `label` returned, if that has the shape and lies in [0, 1]."""
    values = checks.floats_or_empty(returned)
    if returned is None or values.shape != shape:
        found = f"shape {values.shape}" if values.ndim and values.size else f"{returned!r:.60}"
        raise CodeError(f"{label} must return an array of shape {shape}, and returned {found}.")
    if values.size and not -_ROUNDING <= values.min() <= values.max() <= 1 + _ROUNDING:
        raise CodeError(
            f"{label} must return values in [0, 1], and returned values from {values.min():g} to "
            f"{values.max():g}."
        )
    return values


def unit_result(
    owner: Component, method: str, shape: tuple[int, ...], given: Array, *others: Any
) -> Array:
    """Call a method that maps an array into [0, 1]. A user's gets a copy, and is checked."""
    call = getattr(owner, method)
    if not is_foreign(owner):
        return call(given, *others)
    return unit_values(f"{owner.name}.{method}", call(given.copy(), *others), shape)


def require_repeatable(owner: Component, method: str, *arguments: Any) -> None:
    """Refuse a user's method that gives two results for the same arguments.

    A generator among the arguments starts from the same state both times.
    """

    def result() -> str | None:
        given = (copy.deepcopy(one) if isinstance(one, Generator) else one for one in arguments)
        return fingerprint(getattr(owner, method)(*given)).digest

    if is_foreign(owner) and result() != result():
        raise CodeError(
            f"{owner.name}.{method} gave two results for the same arguments. Draw only from a "
            "generator that is passed in, and keep nothing from one call to the next."
        )


def require_rowwise(
    owner: Component, method: str, call: Callable[[Array], Array], x: Array
) -> None:
    """Refuse a user's method whose result for a subject depends on more than their covariates."""
    if is_foreign(owner) and not np.allclose(call(x)[:0:-2], call(x[:0:-2]), rtol=1e-6, atol=1e-9):
        raise CodeError(
            f"{owner.name}.{method} gave a subject two different results. They must follow from "
            "that row of x alone: not from other rows, earlier calls or random numbers."
        )


def require_following(
    owner: Component, where: str, drawn: Array, places: Array, cdf: Array, slack: float = 0
) -> None:
    """Refuse draws whose shares at or below `places` lie too far from the `cdf` there.

    The limit is from the inequality of Dvoretzky, Kiefer, Wolfowitz and Massart.
    """
    furthest, drawn = math.sqrt(math.log(2 / _FALSE_ALARMS) / (2 * len(drawn))), np.sort(drawn)
    least = np.searchsorted(drawn, places - slack) / len(drawn)
    most = np.searchsorted(drawn, places + slack, side="right") / len(drawn)
    worst = np.maximum(least - cdf, cdf - most).argmax()
    if not least[worst] - furthest <= cdf[worst] <= most[worst] + furthest:
        raise CodeError(
            f"{owner.name}'s draws do not follow its cdf {where}: {most[worst]:.1%} of them are at "
            f"most {places[worst]:.3g}, and the cdf says {cdf[worst]:.1%}."
        )


def _checked_cdf(family: Any, places: Array, theta: float) -> Array:
    label = f"{family.name}.unit_cdf"
    cdf = unit_result(family, "unit_cdf", places.shape, places, theta)
    if np.diff(cdf).min() < -_ROUNDING or cdf[-1] < 1 - 1e-6:
        raise CodeError(f"{label} must rise to 1 at z = 1, and at theta = {theta:g} it does not.")
    return cdf


@functools.lru_cache(maxsize=256)
def check_family(family: Any) -> None:
    """Refuse a user's family whose draws leave its support, or do not follow its cdf.

    The true values come from that cdf.
    """
    if not is_foreign(family):
        return
    theta = np.random.default_rng(0).permutation(_THETAS.repeat(_DRAWS)).reshape(-1, 2)
    outcomes = family.draw(theta, np.random.default_rng(1))
    unit = (outcomes - family.support[0]) / family.width
    unit = unit_values(f"{family.name}.draw, scaled to its support,", unit, theta.shape)
    require_repeatable(family, "draw", theta[:1000], np.random.default_rng(1))
    places = np.union1d(_PLACES, family.atoms)
    slack = _ROUNDING + 2 * np.spacing(np.abs(family.support).max()) / family.width
    for level in _THETAS.tolist():
        cdf, drawn = _checked_cdf(family, places, level), unit[theta == level]
        require_following(family, f"at theta = {level:g}", drawn, places, cdf, slack)


def check_covariates(law: Any) -> None:
    """Refuse a user's law of covariates whose `cdf` is not the inverse of its `quantile`."""
    if not is_foreign(law):
        return
    shares = _PLACES[1:-1]
    x = unit_result(law, "quantile", shares.shape, shares)
    if np.abs(unit_result(law, "cdf", x.shape, x) - shares).max() > 1e-3:
        raise CodeError(f"{law.name}.cdf must be the inverse of its `quantile`, and is not.")
