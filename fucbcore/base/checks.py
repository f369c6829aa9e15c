"""Checks of single values. Each returns the value in a plain form, or raises `InvalidValue`."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.errors import InvalidValue


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return bool(is_number and abs(value) < 1e308)


def number(
    key: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a float if it is finite and within the limits."""
    if (
        _is_finite(value)
        and (above is None or value > above)
        and (at_least is None or value >= at_least)
        and (below is None or value < below)
        and (at_most is None or value <= at_most)
    ):
        return float(value)
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    stated = " and ".join(f"{word} {at:g}" for word, at in limits.items() if at is not None)
    raise InvalidValue(key, value, f"a number {stated or 'that is finite'}")


def whole(key: str, value: Any, *, at_least: int, at_most: int = 10**18) -> int:
    """Return `value` as an int. Floats such as 1e6 count as whole."""
    if _is_finite(value) and value == math.floor(value) and at_least <= value <= at_most:
        return int(value)
    top = f"{at_most:,}" if at_most < 10**9 else f"{at_most:.3g}"
    raise InvalidValue(key, value, f"a whole number from {at_least} to {top}")


def plain(value: Any) -> Any:
    """Return the value with lists for NumPy's arrays, and Python's numbers for NumPy's."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def float_array(value: Any) -> NDArray[np.float64]:
    """Return a new array of floats, with NaN for what was masked.

    It raises `TypeError` or `ValueError` for what is not numbers.
    """
    parts = value if isinstance(value, list | tuple) else [value]
    try:
        if any(isinstance(part, np.ma.MaskedArray) for part in parts):
            return np.ma.array(value, dtype=float, copy=True).filled(np.nan)
        return np.array(value, dtype=float)
    except OverflowError as error:
        raise ValueError(str(error)) from None


def floats_or_empty(value: Any) -> NDArray[np.float64]:
    """Return `float_array`, or an empty array, which the caller's check of the shape refuses."""
    try:
        return float_array(value)
    except (TypeError, ValueError):
        return np.empty(0)


def numbers(key: str, value: Any, *, size: int | None = None, **limits: float) -> tuple[float, ...]:
    """Return a list of numbers as a tuple of floats, if each is within the limits of `number`."""
    value = plain(value)
    if not isinstance(value, list | tuple) or size not in (None, len(value)):
        raise InvalidValue(key, value, f"a list of {size or 'some'} numbers")
    return tuple(number(key, item, **limits) for item in value)


def one_of(key: str, value: Any, choices: Sequence[Any]) -> Any:
    """Return `value` if it is one of the choices, and of the same type."""
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return value
    raise InvalidValue(key, value, "one of " + ", ".join(map(str, choices)))


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidValue(key, value, "true or false")
    return bool(value)


def interval(key: str, value: Any) -> tuple[float, float]:
    """Return `value` as two finite floats, if the first is below the second."""
    try:
        low, high = value
        if _is_finite(low) and _is_finite(high) and low < high:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise InvalidValue(key, value, "two finite numbers [a, b] with a < b")
