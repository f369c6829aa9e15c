"""Between the user's names and units, and the numbers that a policy sees."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidValue
from fucbcore.covariates import Covariates, Mixed, Space
from fucbcore.inference.experiment import MOST_CATEGORIES
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from fucbcore.populations.base import MOST_ARMS

Label = str | int | float


def within(key: str, value: ArrayLike, low: float, high: float) -> Array:
    """Return a private copy of the value as floats, or refuse if any lies outside [low, high]."""
    allowed = f"numeric, and from {low:g} to {high:g}"
    try:
        if np.asarray(value).dtype.kind in "USc":
            raise TypeError
        array = checks.float_array(value)
    except (TypeError, ValueError):
        raise InvalidValue(key, value, allowed) from None
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        where = tuple(int(index) for index in np.argwhere(outside)[0])
        raise InvalidValue(f"{key}{list(where) or ''}", float(array[where]), allowed)
    return array


def _is_label(value: Any) -> bool:
    return isinstance(value, Label) and value == value


def _labels(key: str, given: Any, fewest: int, most: int) -> list[Label]:
    """Return a list of names for arms or categories, once it has been checked."""
    labels = list(map(checks.plain, given))
    if not (all(map(_is_label, labels)) and fewest <= len(set(labels)) == len(labels) <= most):
        raise InvalidValue(key, given, f"a list of {fewest} to {most} different strings or numbers")
    return labels


def _place(key: str, value: Any, labels: Sequence[Label], hint: str = "") -> int:
    """Return the position of a value among the labels, or refuse it."""
    if _is_label(value := checks.plain(value)) and value in labels:
        return labels.index(value)
    raise InvalidValue(key, value, f"one of {', '.join(map(repr, labels))}{hint}")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) == 1


def columns_of(table: Any) -> dict[str, Any] | None:
    """Return a dict, a row or a data frame as a dict by name, or None for what has no names."""
    if hasattr(table, "_asdict"):
        return dict(table._asdict())
    if isinstance(table, np.ndarray | np.void) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if not (hasattr(table, "columns") or hasattr(table, "keys")):
        return None
    names = list(table.keys() if hasattr(table, "keys") else table.columns)
    is_named = any(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return {name: table[name] for name in names} if is_named else None


class ArmNames:
    """The arms' labels, from their names or their number."""

    def __init__(self, given: Any) -> None:
        self.are_named = _is_list(given)
        if self.are_named:
            self.labels = _labels("arms", given, 2, MOST_ARMS)
        else:
            self.labels = list(range(checks.whole("arms", given, at_least=2, at_most=MOST_ARMS)))

    @property
    def given(self) -> int | list[Label]:
        return self.labels if self.are_named else len(self.labels)

    def number(self, arm: Any) -> int:
        """Return the position of the arm that the user has named."""
        if self.are_named:
            return _place("arm", arm, self.labels)
        return checks.whole("arm", arm, at_least=0, at_most=len(self.labels) - 1)

    def in_order(self, ys: Any) -> Any:
        """Return a table of outcomes with its columns in the arms' order, if they have names."""
        if not self.are_named or (columns := columns_of(ys)) is None:
            return ys
        if not set(self.labels) <= set(columns):
            raise InvalidValue("ys.columns", list(columns), f"the arms, {self.labels}")
        return np.column_stack([columns[label] for label in self.labels])  # type: ignore[index]


class DeclaredCovariate(NamedTuple):
    """A covariate that has `categories`, or else lies from `low` to `high`."""

    name: str
    low: float = 0.0
    high: float = 1.0
    categories: Sequence[Label] = ()

    def checked(self, value: Any) -> Label:
        if not self.categories:
            value = checks.plain(value)
            return checks.number(self.name, value, at_least=self.low, at_most=self.high)
        is_like_a_range = len(self.categories) == 2 and not isinstance(self.categories[0], str)
        hint = ""
        if is_like_a_range:
            hint = f", unless it is declared as the range {tuple(self.categories)}"
        return self.categories[_place(self.name, value, self.categories, hint)]

    def scaled(self, value: Any) -> float:
        """Return a value's place in [0, 1], which is what a policy sees."""
        if self.categories:
            return (self.categories.index(value) + 0.5) / len(self.categories)
        return (value - self.low) / (self.high - self.low)

    def unscaled(self, place: float) -> Label:
        if self.categories:
            return self.categories[int(place * len(self.categories))]
        return self.low + place * (self.high - self.low)


def _covariate(name: str, declared: Any) -> DeclaredCovariate:
    key = f"covariates[{name!r}]"
    if not (isinstance(name, str) and _is_list(declared)):
        raise InvalidValue(key, declared, "a range such as (18, 90), or a list of categories")
    if isinstance(declared, tuple) and not any(isinstance(one, str) for one in declared):
        return DeclaredCovariate(name, *checks.interval(key, declared))
    return DeclaredCovariate(name, categories=_labels(key, declared, 1, MOST_CATEGORIES))


class NamedCovariates:
    """The covariates that the user has declared by name.

    A policy sees those with a range first, each in the order in which it was declared.
    """

    def __init__(self, declared: Any) -> None:
        if not (isinstance(declared, Mapping) and 0 < len(declared) <= MOST_DIMENSIONS):
            allowed = (
                f'a dict of 1 to {MOST_DIMENSIONS}, such as {{"age": (18, 90), "sex": ["f", "m"]}}'
            )
            raise InvalidValue("covariates", declared, allowed)
        covariates = (_covariate(*item) for item in declared.items())
        self.each = sorted(covariates, key=lambda covariate: bool(covariate.categories))
        levels = [len(one.categories) for one in self.each if one.categories]
        kinds = Mixed(levels=levels) if levels else Covariates()
        self.space = Space(len(self.each) - len(levels), kinds)

    def _columns(self, key: str, given: Any) -> dict[str, Any]:
        names, columns = [one.name for one in self.each], columns_of(given)
        if columns is None:
            raise InvalidValue(key, given, f"a dict, or from a data frame, with the names {names}")
        if missing := [name for name in names if name not in columns]:
            raise InvalidValue(f"{key}'s names", list(columns), f"a list that has {missing[0]!r}")
        return columns

    def _row(self, values: Mapping[str, Any]) -> tuple[Array, dict[str, Label]]:
        own = {one.name: one.checked(values[one.name]) for one in self.each}
        return np.array([one.scaled(own[one.name]) for one in self.each]), own

    def read(self, x: Any) -> tuple[Array, dict[str, Label]]:
        """Return a subject's point in the unit cube, and its covariates as plain data."""
        if not hasattr(x, "columns"):
            return self._row(self._columns("x", x))
        if len(x) != 1:
            raise InvalidValue("len(x)", len(x), "1, for one subject")
        return self.read_all(x)[0]

    def read_all(self, xs: Any) -> list[tuple[Array, dict[str, Label]]]:
        if isinstance(xs, list | tuple):
            return list(map(self.read, xs))
        columns = self._columns("xs", xs)
        lists = {
            one.name: list(np.atleast_1d(np.asarray(columns[one.name], object)))
            for one in self.each
        }
        if len(lengths := set(map(len, lists.values()))) > 1:
            raise InvalidValue("The lengths of xs' columns", sorted(lengths), "equal")
        return [
            self._row(dict(zip(lists, row, strict=True)))
            for row in zip(*lists.values(), strict=True)
        ]


def in_first_order(x: Any, first: Sequence[str] | None) -> tuple[Any, Sequence[str] | None]:
    """Return a labelled row or frame in the order of the `first` columns seen, and those columns.

    It serves covariates that were not declared.
    """
    if isinstance(x, Mapping):
        raise InvalidValue("x", x, "a list of numbers, unless the Allocator is given `covariates`")
    if (columns := columns_of(x)) is None or list(columns) == first:
        return x, first
    if first is None:
        return x, list(columns)
    if set(columns) != set(first):
        message = f"The columns {list(columns)} are taken for the earlier {first}, in that order."
        warnings.warn(message, stacklevel=4)
        return x, first
    return np.transpose([columns[name] for name in first]), first
