"""From columns of text to a trial's arms, outcomes, covariates and design, with an account."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.trial import descriptions
from pipeline.trial.design.recorded_design import TrialDesign, read_design
from pipeline.trial.parsing import rows
from pipeline.trial.parsing.columns import RawTable
from pipeline.trial.parsing.numerals import decimal_mark
from pipeline.trial.parsing.rows import MISSING as MISSING
from pipeline.trial.parsing.variables import DATES, ColumnReader, labelled
from pipeline.trial.parsing.variables import MOST_ARMS as MOST_ARMS
from pipeline.trial.parsing.variables import MOST_LEVELS as MOST_LEVELS
from pipeline.trial.parsing.variables import Covariate as Covariate
from pipeline.trial.spec import TrialSpec


class TrialData(NamedTuple):
    """A trial's complete rows as arrays, with the `account` of how they were read."""

    labels: Sequence[str]
    arm: Keys
    outcome: Array
    covariates: Sequence[Covariate]  # the continuous ones first
    x: Array
    account: Sequence[str]
    design: TrialDesign = TrialDesign()

    def _columns(self) -> list[Array | Keys]:
        return [self.arm, self.outcome, *self.x.T, *self.design.columns().values()]

    def order(self) -> Keys:
        """Return the indices that sort the rows by content, whatever their order in the file."""
        frame = pl.DataFrame({str(k): column for k, column in enumerate(self._columns())})
        return frame.select(pl.arg_sort_by(frame.columns)).to_series().to_numpy().astype(int)

    def digest(self) -> str:
        """Return a hash of the data that does not depend on how the file was saved or ordered."""
        order = self.order()
        content = hashlib.sha256(repr([*self.labels, *self.design.columns()]).encode())
        for column in self._columns():
            content.update(column[order].tobytes())
        for covariate in self.covariates:
            content.update(np.asarray(covariate.values).tobytes())
        return content.hexdigest()[:16]


def _dropped_words(before: RawTable, after: RawTable, covariates: Sequence[Covariate]) -> list[str]:
    """Return a warning for each column of names in which NA was taken for missing.

    In such a column, NA may be Namibia or North America.
    """
    lines: list[str] = []
    for one in covariates:
        if one.is_categorical and not one.values[0][:1].isdigit():
            lost = before.cells[one.name].filter(after.cells[one.name].is_null())
            if count := (lost == "NA").sum():
                lines.append(
                    data_warning(
                        f"NA in {one.name} ({count:,} rows) is taken for missing. If it is a "
                        "name, set 'scenario.keep=[NA]'."
                    )
                )
    return lines


def clean(raw: RawTable, spec: TrialSpec) -> TrialData:
    """Turn a file's columns of text into a trial's data, with an account of every step."""
    raw = raw._replace(cells=pl.DataFrame([texts.str.strip_chars() for texts in raw.cells]))
    raw = rows.without_header_rows(raw)
    decimal = decimal_mark(raw.cells.get_columns()[1:], spec.decimal, raw.separator)
    blanked = rows.blank_missing(raw, spec, decimal)
    everyone = rows.filtered(blanked, spec, decimal)
    is_complete, account = rows.complete_rows(everyone, spec, decimal)
    account += rows.describe_idle_words(raw, spec)
    complete = everyone.only(is_complete)

    reader = ColumnReader(complete, spec, decimal)
    labels, arm = reader.arms()
    if raw.guessed_encoding:
        account.append(descriptions.describe_guess(labels))
    account += descriptions.describe_arms(labels, arm, spec)
    outcome, unit = reader.outcome()
    account += descriptions.describe_outcome(outcome, unit, arm, spec)
    read = sorted(map(reader.covariate, spec.covariates), key=lambda one: one[0].is_categorical)
    account += [descriptions.describe_covariate(covariate, x, arm, spec) for covariate, x in read]
    if spec.date_format and not spec.conditions and all(one.unit != DATES for one, _ in read):
        raise InvalidValue("scenario.date_format", spec.date_format, "that of some covariate")
    account += _dropped_words(raw, blanked, [covariate for covariate, _ in read])

    assigned = labelled(everyone.cells[spec.arm], raw.labels.get(spec.arm, {}), decimal)
    means = dict(zip(labels, np.bincount(arm, outcome) / np.bincount(arm), strict=True))
    extent, is_lost = (
        np.array([outcome.min(), outcome.max()]),
        everyone.cells[spec.outcome].is_null(),
    )
    account += descriptions.describe_attrition(assigned, is_lost, means, extent, spec)
    account += descriptions.describe_other_losses(
        assigned.filter(~is_lost), ~is_complete.filter(~is_lost)
    )
    design, lines = read_design(everyone, is_complete, labels, arm, spec, decimal)

    used = [(covariate, x) for covariate, x in read if len(covariate.values) > 1]
    x = np.column_stack([x for _, x in used]) if used else np.empty((len(arm), 0))
    account += [*reader.remarks, *lines]
    return TrialData(labels, arm, outcome, [covariate for covariate, _ in used], x, account, design)
