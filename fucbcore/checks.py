"""Input checks, and the base class of everything a user can configure."""

import copy
import difflib
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import FrozenInstanceError, dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

_LONGEST_SHOWN = 300  # letters of a value in a message


def brief(value: object) -> str:
    """Return the value as Python writes it, cut short if that would fill the screen."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to write an integer of thousands of digits
        return "a huge number"
    return (
        text if len(text) <= _LONGEST_SHOWN else f"{text[: _LONGEST_SHOWN - 40]} ... {text[-30:]}"
    )


class InvalidInput(ValueError):
    """Input that cannot be used. The message says why and is fit to show to the user."""


class InvalidValue(InvalidInput):
    """One key has a value outside what it allows."""

    def __init__(self, key: str, value: object, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key, self.value, self.allowed = key, value, allowed

    def __str__(self) -> str:
        shown = "null" if self.value is None else brief(self.value)
        return f"{self.key}={shown} is not allowed: it must be {self.allowed}."

    def under(self, group: str) -> "InvalidValue":
        return InvalidValue(f"{group}.{self.key}", self.value, self.allowed)


class Unsupported(InvalidInput):
    """Each part is valid, but together they break an assumption."""


class CodeError(Unsupported):
    """The user's own code failed, or gave what it must not. The message names its class."""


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
    """With lists for NumPy's arrays, and Python's numbers for its own."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def float_array(value: Any) -> NDArray[np.float64]:
    """A new array, with NaN for what was masked. Raises `TypeError` or `ValueError`."""
    parts = value if isinstance(value, list | tuple) else [value]
    try:
        if any(isinstance(part, np.ma.MaskedArray) for part in parts):
            return np.ma.array(value, dtype=float, copy=True).filled(np.nan)
        return np.array(value, dtype=float)
    except OverflowError as error:
        raise ValueError(str(error)) from None


def floats_or_empty(value: Any) -> NDArray[np.float64]:
    """`float_array`, for a caller whose check of the shape also refuses what is not numbers."""
    try:
        return float_array(value)
    except (TypeError, ValueError):
        return np.empty(0)


def numbers(key: str, value: Any, *, size: int | None = None, **limits: float) -> tuple[float, ...]:
    value = plain(value)
    if not isinstance(value, list | tuple) or size not in (None, len(value)):
        raise InvalidValue(key, value, f"a list of {size or 'some'} numbers")
    return tuple(number(key, item, **limits) for item in value)


def one_of(key: str, value: Any, choices: Sequence[Any]) -> Any:
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return value
    raise InvalidValue(key, value, "one of " + ", ".join(map(str, choices)))


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidValue(key, value, "true or false")
    return bool(value)


def interval(key: str, value: Any) -> tuple[float, float]:
    try:
        low, high = value
        if _is_finite(low) and _is_finite(high) and low < high:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise InvalidValue(key, value, "two finite numbers [a, b] with a < b")


def _declare_overrides(cls: Any) -> None:
    """Make `beta = 5` a new default, which a dataclass ignores unless it is annotated."""
    for name, inherited in getattr(cls, "__dataclass_fields__", {}).items():
        if name in vars(cls) and name not in cls.__annotations__ and inherited.init:
            cls.__annotations__[name] = inherited.type
    for name, annotation in cls.__annotations__.items():
        default = vars(cls).get(name)
        if isinstance(default, list | dict | np.ndarray) and "ClassVar" not in str(annotation):
            setattr(cls, name, field(default_factory=functools.partial(copy.copy, default)))


def _warn_of_misspellings(cls: Any) -> None:
    """A method that was meant to override ours would otherwise just never be called."""
    inherited = {name for base in cls.__bases__ for name in dir(base) if name[0] != "_"}
    for name in vars(cls).keys() - inherited - cls.__annotations__.keys():
        near = difflib.get_close_matches(name, inherited - vars(cls).keys(), 1, cutoff=0.88)
        if near and name[0] != "_":
            message = f"{cls.__name__}.{name} overrides nothing. Did you mean {near[0]}?"
            warnings.warn(message, stacklevel=4)


def _refuse_change(component: "Component", name: str, value: Any) -> None:
    raise FrozenInstanceError(
        f"cannot set {name}, as a {component.name} does not change. Declare a parameter in the "
        f"class, as `{name}: float = 1`, and give it as {component.name}({name}=...)."
    )


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class Component:
    """Subclasses become frozen keyword-only dataclasses, validated when they are made.

    They compare by identity, so results derived from one can be cached against it.
    """

    has_own_init: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.has_own_init = "__init__" in vars(cls) or (cls.has_own_init and not cls.__annotations__)
        if not cls.__module__.startswith(("fucbcore.", "pipeline.")):
            _warn_of_misspellings(cls)
        _declare_overrides(cls)
        dataclass(cls, init=not cls.has_own_init, kw_only=True, frozen=True, eq=False)  # type: ignore[call-overload]
        cls.__setattr__ = _refuse_change  # type: ignore[method-assign, assignment]

    def __post_init__(self) -> None:
        for cls in reversed(type(self).__mro__):
            if "validate" in vars(cls):
                vars(cls)["validate"](self)

    def validate(self) -> None:
        """Raise `InvalidValue` for a bad field. Base classes validate first, by themselves."""

    def _store(self, **normalised: Any) -> None:
        for name, value in normalised.items():
            object.__setattr__(self, name, value)

    def given_arguments(self) -> dict[str, Any]:
        """The keywords that would make it again. They are unknown if it has its own `__init__`."""
        names = [] if self.has_own_init else [one.name for one in fields(self) if one.init]  # type: ignore[arg-type]
        return {name: vars(self).get(name) for name in names}

    def other_attributes(self) -> dict[str, Any]:
        """What was set on it besides those, and is not a cached property."""
        given, cls = self.given_arguments(), type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if name not in given
            and not isinstance(getattr(cls, name, None), functools.cached_property)
        }

    @property
    def name(self) -> str:
        return type(self).__name__
