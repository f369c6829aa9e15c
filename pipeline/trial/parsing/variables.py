"""From a column of text to categories, numbers or dates."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.trial.parsing.codes import check_codes
from pipeline.trial.parsing.columns import Labels, RawTable
from pipeline.trial.parsing.dates import read_dates, shown_date
from pipeline.trial.parsing.numerals import read_numbers, without_units
from pipeline.trial.spec import TrialSpec, normalised

MOST_ARMS = MOST_LEVELS = 50
DATES = "dates"
_FEW_VALUES = 10
_YES_AND_NO = (("yes", "no"), ("true", "false"), ("y", "n"), ("t", "f"))


class Covariate(NamedTuple):
    """A covariate's distinct `values` in order and in original units.

    `places` says where each of those values lies in (0, 1).
    """

    name: str
    is_categorical: bool
    values: Sequence[str] | Array
    places: Array
    unit: str = ""

    def shown(self, value: float) -> str:
        """Format one of the covariate's values, as a date if it is one."""
        return shown_date(value) if self.unit == DATES else f"{value:,.12g}"


def _names(labels: Labels) -> dict[str, str]:
    """Map each code's text to its label, adding the code where several share a label."""
    uses = Counter(map(normalised, labels.values()))
    return {
        f"{code:.15g}": label.strip() + (f" ({code:g})" if uses[normalised(label)] > 1 else "")
        for code, label in sorted(labels.items())
        if label.strip()
    }


def labelled(texts: pl.Series, labels: Labels, decimal: str) -> pl.Series:
    """Return each cell as the name of its category."""
    texts = texts.str.normalize("NFC").str.replace_all(r"\s+", " ")
    # A spreadsheet may write the label 1 as 1.0.
    texts = texts.str.replace(rf"^(-?\d+)[{decimal}]0+$", "${1}")
    if decimal == ",":
        texts = texts.str.replace(r"^(-?\d+),(\d+)$", "${1}.${2}")
    return texts.replace(_names(labels)) if labels else texts


def _in_order(distinct: pl.Series, labels: Labels) -> list[str]:
    """Sort categories by their codes or as numbers, or else as texts with 2 before 10."""
    codes = distinct.replace({name: code for code, name in _names(labels).items()})
    numeric = codes.cast(pl.Float64, strict=False)
    if not numeric.has_nulls():
        return distinct.gather(numeric.arg_sort()).to_list()
    return sorted(distinct, key=lambda text: re.sub(r"\d+", lambda m: m[0].zfill(20), text))


class ColumnReader:
    """A reader of the columns of complete rows, as categories, numbers or dates.

    `remarks` gathers what the user should know about how they were read.
    """

    def __init__(self, raw: RawTable, spec: TrialSpec, decimal: str) -> None:
        self._raw, self._spec, self._decimal = raw, spec, decimal
        self.remarks: list[str] = []

    def _labels(self, name: str) -> Labels:
        return self._raw.labels.get(name, {})

    def names(self, name: str) -> pl.Series:
        """Return each cell of a column as the name of its category."""
        return labelled(self._raw.cells[name], self._labels(name), self._decimal)

    def categories(self, name: str, most: int = MOST_LEVELS) -> tuple[list[str], Keys]:
        """Return a column's labels in order, and each row's position among them."""
        names = self.names(name)
        distinct = names.unique().sort()
        if len(distinct) > most:
            raise InvalidInput(
                f"The column {name!r} has {len(distinct):,} different values, and an arm or a "
                f"categorical covariate may have {most}. Check that it is the right column, or "
                "group its values."
            )
        labels = _in_order(distinct, self._labels(name))
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(normalised(label).rstrip("."), label)) != label:
                raise InvalidInput(
                    f"The column {name!r} has both {other!r} and {label!r}, which differ only "
                    "in case or a final point. Spell them alike, or tell them apart more clearly."
                )
        positions = names.replace_strict(labels, range(len(labels)), return_dtype=pl.Int64)
        return labels, positions.to_numpy()

    def arms(self) -> tuple[list[str], Keys]:
        """Return the arms' labels in order, and each row's position among them."""
        name = self._spec.arm
        found = self.categories(name, MOST_ARMS)
        codes = read_numbers(self._raw.cells[name], self._decimal)
        if not codes.has_nulls():
            check_codes(codes.to_numpy(), self._labels(name), name, self._spec)
        return found

    def _require_all(self, values: pl.Series, name: str, kind: str, way_out: str) -> Array:
        """Return the values as an array, or refuse the column at its first unreadable cell."""
        if values.has_nulls():
            first = int(values.is_null().arg_true()[0])
            cell, line = self._raw.cells[name][first][:40], self._raw.lines[first]
            raise InvalidInput(
                f"The column {name!r} of {self._spec.path} has {cell!r} in line {line}, which is "
                f"not {kind} ({values.null_count():,} such cells). Mend it, list it in "
                f"scenario.missing, or set {way_out}."
            )
        return values.to_numpy() + 0.0

    def numbers(self, name: str, way_out: str = "") -> tuple[Array, str]:
        """Return a column's numbers, and their currency or per cent sign if they have one."""
        texts = self._raw.cells[name]
        bare, units = without_units(texts)
        kind = f"a finite number with {self._decimal!r} as decimal mark"
        values = read_numbers(bare, self._decimal)
        numbers = self._require_all(values, name, kind, f"scenario.decimal{way_out}")
        if units == ["%"] and (~texts.str.contains("%") & (values != 0)).any():
            units.append("plain numbers")
        if len(units) > 1:
            raise InvalidInput(f"The column {name!r} mixes {' and '.join(units)}. Use one unit.")
        if name in self._spec.columns or self._spec.keys[name] == "weights" or self._labels(name):
            self.remarks += check_codes(numbers, self._labels(name), name, self._spec)
        return numbers, "".join(units)

    def _binary(self, names: pl.Series, codes: pl.Series) -> Array | None:
        """Return the outcome as 1 and 0 if its two values are not just numbers, or else None."""
        spec, seen = self._spec, names.str.to_lowercase().unique().sort().to_list()
        listed = ", ".join(names.unique().sort()[:12])
        if spec.success is not None:
            by_code = labelled(pl.Series([str(spec.success)]), self._labels(spec.outcome), ".")
            if len(seen) > 2 or (success := by_code[0].lower()) not in seen:
                allowed = f"one of two values of {spec.outcome}, which has {listed}"
                raise InvalidValue("scenario.success", spec.success, allowed)
        elif words := [yes for yes, no in _YES_AND_NO if set(seen) == {yes, no}]:
            (success,) = words
        elif len(seen) == 2 and (codes.count() == 0 or set(codes.unique()) == {1, 2}):
            raise InvalidInput(
                f"The outcome {spec.outcome!r} has just the values {listed}. Set scenario.success "
                "to the good one, which then counts as 1, and the other as 0."
            )
        else:
            return None
        is_success = names.str.to_lowercase() == success
        good, bad = (names.filter(side).head(1).str.join() for side in (is_success, ~is_success))
        self.remarks.append(f"In {spec.outcome}, {good[0]} counts as 1, and {bad[0]} as 0.")
        return is_success.to_numpy().astype(float)

    def outcome(self) -> tuple[Array, str]:
        """Return the outcome as numbers, and the sign of its unit."""
        name = self._spec.outcome
        texts, labels = self._raw.cells[name], self._labels(name)
        if texts.n_unique() <= _FEW_VALUES or self._spec.success is not None:
            codes = read_numbers(without_units(texts)[0], self._decimal)
            if labels and not codes.has_nulls():
                check_codes(codes.to_numpy(), labels, name, self._spec)
            if (binary := self._binary(self.names(name), codes)) is not None:
                return binary, ""
        values, unit = self.numbers(name)
        if labels and len(distinct := np.unique(values)) <= len(labels):
            meanings = ", ".join(f"{code:g} = {labels.get(code, code)}" for code in distinct)
            self.remarks.append(
                data_warning(f"the codes of {name} are taken as numbers: {meanings}.")
            )
        return values, unit

    def _is_categorical(self, name: str, numeric: pl.Series, has_unit: bool) -> bool:
        if self._spec.categorical is not None:
            return normalised(name) in map(normalised, self._spec.categorical)
        if numeric.has_nulls() or has_unit:
            return numeric.null_count() > len(numeric) / 2
        distinct = numeric.unique()
        are_labelled = len(distinct) <= MOST_LEVELS and set(distinct) <= set(self._labels(name))
        return are_labelled or len(distinct) <= _FEW_VALUES

    def covariate(self, name: str) -> tuple[Covariate, Array]:
        """Read a column as a covariate, and return it with each row's place in (0, 1)."""
        texts, declared = self._raw.cells[name], map(normalised, self._spec.categorical or ())
        bare, units = without_units(texts)
        numeric, dates = read_numbers(bare, self._decimal), None
        if numeric.null_count() > len(texts) / 2 and normalised(name) not in declared:
            dates = read_dates(texts, self._spec.date_format)
        if dates is not None:
            values, unit = self._require_all(dates, name, "a date", "scenario.date_format"), DATES
        elif self._is_categorical(name, numeric, bool(units)):
            labels, codes = self.categories(name)
            places = (np.arange(len(labels)) + 0.5) / len(labels)
            return Covariate(name, True, labels, places), places[codes]
        else:
            values, unit = self.numbers(name, " or scenario.categorical")
        distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        midranks = (np.cumsum(counts) - counts / 2) / len(values)
        return Covariate(name, False, distinct, midranks, unit), midranks[codes]
