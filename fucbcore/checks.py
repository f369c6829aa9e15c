"""Input checks, and the base class of everything a user can configure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, dataclass_transform


class InvalidInput(ValueError):
    """Input that cannot be used. The message says why and is fit to show to the user."""


class InvalidValue(InvalidInput):
    """One key has a value outside what it allows."""

    def __init__(self, key: str, value: object, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key, self.value, self.allowed = key, value, allowed

    def __str__(self) -> str:
        shown = "null" if self.value is None else repr(self.value)
        return f"{self.key}={shown} is not allowed: it must be {self.allowed}."

    def under(self, group: str) -> "InvalidValue":
        return InvalidValue(f"{group}.{self.key}", self.value, self.allowed)


class Unsupported(InvalidInput):
    """Each part is valid, but together they break an assumption."""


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


def numbers(key: str, value: Any, *, size: int | None = None, **limits: float) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or size not in (None, len(value)):
        raise InvalidValue(key, value, f"a list of {size or 'some'} numbers")
    return tuple(number(key, item, **limits) for item in value)


def one_of(key: str, value: Any, choices: Sequence[Any]) -> Any:
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return value
    raise InvalidValue(key, value, "one of " + ", ".join(map(str, choices)))


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InvalidValue(key, value, "true or false")
    return value


def interval(key: str, value: Any) -> tuple[float, float]:
    try:
        low, high = value
        if _is_finite(low) and _is_finite(high) and low < high:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise InvalidValue(key, value, "two finite numbers [a, b] with a < b")


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class Component:
    """Subclasses become frozen keyword-only dataclasses, validated when they are made.

    They compare by identity, so results derived from one can be cached against it.
    """

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, frozen=True, eq=False)  # type: ignore[call-overload]

    def __post_init__(self) -> None:
        for cls in reversed(type(self).__mro__):
            if "validate" in vars(cls):
                vars(cls)["validate"](self)

    def validate(self) -> None:
        """Raise `InvalidValue` for a bad field. Base classes validate first, by themselves."""

    def _store(self, **normalised: Any) -> None:
        for name, value in normalised.items():
            object.__setattr__(self, name, value)

    @property
    def name(self) -> str:
        return type(self).__name__
