"""The keys of `scenario=trial`."""

import codecs
import unicodedata
from collections.abc import Sequence
from typing import Any

from fucbcore.base import checks
from fucbcore.base.caching import cached_property
from fucbcore.base.components import Component
from fucbcore.base.errors import InvalidValue
from fucbcore.inference.rules import MOST_GROUPS
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from pipeline.trial.parsing.conditions import Condition, parse_conditions

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


def normalised(name: object) -> str:
    """Return a column's name in a form that ignores its case and spacing."""
    return " ".join(
        unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").split()
    ).casefold()


def _text(key: str, value: Any, meaning: str) -> str:
    """Return a key's value as text, or refuse it unless it is a text or a whole number."""
    if type(value) not in (str, int) or not str(value).strip():
        raise InvalidValue(key, value, meaning)
    return str(value)


def _listed(value: Any) -> list[Any]:
    """Return a value as a list, which is empty for None."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _names(key: str, value: Any) -> tuple[str, ...]:
    """Return a key's value as a tuple of column names."""
    return tuple(_text(key, name, "a list of column names") for name in _listed(value))


class TrialSpec(Component):
    """The checked keys that say where a trial's file is, and how to read and analyse it.

    conf/scenario/trial.yaml and docs/guides/trials.md give each key's meaning.
    """

    path: Any = None
    arm: Any = None
    outcome: Any = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] | None = None
    lower_is_better: bool = False
    success: Any = None
    where: Any = None
    strata: Any = None
    cluster: Any = None
    propensity: Any = None
    weights: Any = None
    groups: int = MOST_GROUPS
    support: tuple[float, float] | None = None
    neighbours: int | None = None
    placebos: int | None = None  # accepted from released programs, and not used
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    row_names: bool | None = None
    date_format: str | None = None
    missing: Sequence[Any] = ()
    keep: Sequence[Any] = ()
    stamp: str | None = None  # tells versions of the file apart, so that none is read from memory

    def validate(self) -> None:
        self._store(
            path=_text("path", self.path, "the path of the trial's file"),
            arm=_text("arm", self.arm, "the name of the column with each subject's treatment"),
            outcome=_text("outcome", self.outcome, "the name of the column with the outcome"),
            covariates=_names("covariates", self.covariates or []),
            groups=checks.whole("groups", self.groups, at_least=2, at_most=32),
        )
        checks.flag("lower_is_better", self.lower_is_better)
        if (
            len(set(map(normalised, self.columns))) < len(self.columns)
            or len(self.covariates) > MOST_DIMENSIONS
        ):
            allowed = (
                f"at most {MOST_DIMENSIONS} columns that differ from each other, the arm and the "
                "outcome"
            )
            raise InvalidValue("covariates", list(self.covariates), allowed)
        if self.categorical is not None:
            self._store(categorical=_names("categorical", self.categorical))
            if not set(map(normalised, self.categorical)) <= set(map(normalised, self.covariates)):
                raise InvalidValue(
                    "categorical", list(self.categorical), "among scenario.covariates"
                )
        if self.support is not None:
            self._store(support=checks.interval("support", self.support))
        if self.neighbours is not None:
            self._store(neighbours=checks.whole("neighbours", self.neighbours, at_least=1))
        if self.placebos is not None:
            self._store(placebos=checks.whole("placebos", self.placebos, at_least=0, at_most=999))
        self._validate_design()
        self._validate_reading()

    def _validate_design(self) -> None:
        self._store(
            strata=_names("strata", self.strata),
            cluster=self.cluster is not False and _names("cluster", self.cluster),
            weights=None if self.weights is None else _text("weights", self.weights, "a column"),
            propensity=tuple(
                checks.number("propensity", given, above=0, below=1)
                if isinstance(given, float)
                else _text("propensity", given, "columns or chances")
                for given in _listed(self.propensity)
            ),
        )
        if self.strata and self.propensity:
            allowed = "null when scenario.propensity is set, as each gives the arms' chances"
            raise InvalidValue("strata", list(self.strata), allowed)
        for key, names in self._design_columns.items():
            for name in names:
                if normalised(name) in map(normalised, (self.arm, self.outcome)):
                    raise InvalidValue(key, name, "another column than the arm and the outcome")

    def _validate_reading(self) -> None:
        self._store(
            missing=tuple(map(str, _listed(self.missing))),
            keep=tuple(map(str, _listed(self.keep))),
        )
        _ = self.conditions
        if self.row_names is not None:
            checks.flag("row_names", self.row_names)
        if self.date_format is not None and "%" not in str(self.date_format):
            raise InvalidValue("date_format", self.date_format, "a format such as '%d/%m/%Y'")
        for key, choices in (("separator", SEPARATORS), ("decimal", DECIMALS)):
            if getattr(self, key) is not None:
                by_character = {character: word for word, character in choices.items()}
                word = by_character.get(str(getattr(self, key)), getattr(self, key))
                self._store(**{key: checks.one_of(key, word, list(choices))})
        if self.encoding is not None:
            try:
                b"a".decode(codecs.lookup(str(self.encoding)).name, "ignore")
            except LookupError:
                raise InvalidValue(
                    "encoding", self.encoding, "an encoding such as cp1252 or utf-16"
                ) from None

    @property
    def columns(self) -> list[str]:
        """The names of the columns of the arm, the outcome and the covariates."""
        return [self.arm, self.outcome, *self.covariates]

    @property
    def _design_columns(self) -> dict[str, Sequence[str]]:
        return {
            "strata": self.strata,
            "cluster": self.cluster or (),
            "propensity": [given for given in self.propensity if isinstance(given, str)],
            "weights": _listed(self.weights),
        }

    @property
    def needed(self) -> list[str]:
        """The columns that a row must have a value in."""
        design = (name for names in self._design_columns.values() for name in names)
        return list(dict.fromkeys([*self.columns, *map(self.spelled, design)]))

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return () if self.where is None else parse_conditions(self.where)

    @cached_property
    def keys(self) -> dict[str, str]:
        """A mapping from each column that must be read to the first key that names it."""
        named = {"arm": [self.arm], "outcome": [self.outcome], "covariates": self.covariates}
        named |= self._design_columns | {"where": [one.column for one in self.conditions]}
        first: dict[str, tuple[str, str]] = {}
        for key, names in named.items():
            for name in names:
                first.setdefault(normalised(name), (name, key))
        return dict(first.values())

    def spelled(self, name: str) -> str:
        """Return a column's name as `keys` spells it."""
        return next(known for known in self.keys if normalised(known) == normalised(name))

    def words(self, key: str, column: str) -> list[str]:
        """Return the values that the key `missing` or `keep` lists for a column.

        An entry such as `age:99` is for the column `age` alone.
        """
        found, names = [], set(map(normalised, self.keys))
        # An id or a weight of 99 is no missing answer.
        takes_all = key == "keep" or column in self.columns
        for word in getattr(self, key):
            name, _, value = word.rpartition(":")
            if normalised(name) == normalised(column):
                found.append(value)
            elif takes_all and normalised(name) not in names:
                found.append(word)
        return [word.strip().lower() for word in found]
