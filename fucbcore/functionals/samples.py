"""From a user's sample and weights to the points that a functional is given."""

import math
from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidValue


def _column(key: str, given: Any, allowed: str) -> Array:
    values = checks.floats_or_empty(given)
    if values.ndim != 1 or not values.size:
        raise InvalidValue(key, given, allowed)
    return values


def weighted_points(sample: Any, weights: Any) -> tuple[Array, Array]:
    """Return a sample's values in order and their weights, less any masked or without weight."""
    numbers = "a non-empty list of finite numbers"
    values = _column("sample", sample, numbers)
    shares = f"{values.size} finite numbers, none negative and not all 0"
    masses = np.ones(values.size) if weights is None else _column("weights", weights, shares)
    if masses.size != values.size:
        raise InvalidValue("weights", weights, shares)
    kept = ~(np.ma.getmask(sample) | np.ma.getmask(weights) | np.zeros(values.size, bool))
    values, masses = values[kept], masses[kept]
    if not (values.size and np.isfinite(values).all()):
        raise InvalidValue("sample", sample, numbers)
    if not 0 <= masses.min() <= masses.max() < math.inf or masses.max() == 0:
        raise InvalidValue("weights", weights, shares)
    if weights is None:
        return np.sort(values), masses
    order = np.flatnonzero(masses)[np.argsort(values[masses > 0])]
    return values[order], masses[order] / masses.max()
