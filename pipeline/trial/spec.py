"""The keys of `scenario=trial`."""

import codecs
import unicodedata
from collections.abc import Sequence
from typing import Any

from fucbcore import checks
from fucbcore.checks import Component, InvalidValue
from fucbcore.partitions import MOST_DIMENSIONS

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


def normalised(name: object) -> str:
    """A column's name, whatever its case and spacing."""
    return " ".join(
        unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").split()
    ).casefold()


def _text(key: str, value: Any, meaning: str) -> str:
    if type(value) not in (str, int) or not str(value).strip():
        raise InvalidValue(key, value, meaning)
    return str(value)


def _names(key: str, value: Any) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else [value]
    return tuple(_text(key, name, "a list of column names") for name in listed)


class TrialSpec(Component):
    path: Any = None
    arm: Any = None
    outcome: Any = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] | None = None
    lower_is_better: bool = False
    support: tuple[float, float] | None = None
    neighbours: int | None = None
    placebos: int = 19
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Sequence[Any] = ()
    stamp: str | None = None  # tells versions of the file apart, so that none is read from memory

    def validate(self) -> None:
        self._store(
            path=_text("path", self.path, "the path of the trial's file"),
            arm=_text("arm", self.arm, "the name of the column with each subject's treatment"),
            outcome=_text("outcome", self.outcome, "the name of the column with the outcome"),
            covariates=_names("covariates", self.covariates or []),
            placebos=checks.whole("placebos", self.placebos, at_least=0, at_most=999),
            missing=tuple(
                map(str, self.missing if isinstance(self.missing, list | tuple) else [self.missing])
            ),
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
        return [self.arm, self.outcome, *self.covariates]
