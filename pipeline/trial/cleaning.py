"""From columns of text to a trial's arms, outcomes and covariates, and what was dropped."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fucbcore.checks import InvalidInput, InvalidValue
from fucbcore.grids import Keys
from fucbcore.laws import Array
from pipeline.trial.columns import RawTable
from pipeline.trial.numerals import decimal_mark, read_numbers
from pipeline.trial.spec import TrialSpec, normalised

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", ".")
MOST_ARMS = MOST_LEVELS = 50
_FEW_VALUES, _SMALL_ARM = 10, 30


class Covariate(NamedTuple):
    """Its distinct values in order, in original units, and where each lies in (0, 1)."""

    name: str
    is_categorical: bool
    values: Sequence[str] | Array
    places: Array


class TrialData(NamedTuple):
    labels: Sequence[str]
    arm: Keys
    outcome: Array
    covariates: Sequence[Covariate]  # the continuous ones first
    x: Array
    account: Sequence[str]

    def digest(self) -> str:
        """Names the content, so that it does not depend on how the file was saved or ordered."""
        rows = np.column_stack([self.arm, self.outcome + 0.0, self.x])
        content = hashlib.sha256(rows[np.lexsort(rows.T)].tobytes())
        content.update(repr(list(self.labels)).encode())
        for covariate in self.covariates:
            content.update(np.asarray(covariate.values).tobytes())
        return content.hexdigest()[:16]


def _blank_missing(texts: pl.Series, spec: TrialSpec) -> pl.Series:
    texts = texts.str.strip_chars()
    spellings = [*MISSING, *(word.strip().lower() for word in spec.missing)]
    absent = texts.str.to_lowercase().str.replace(r"^(-?\d+)[.,]0+$", "${1}").is_in(spellings)
    return texts.set(absent.fill_null(True), None)


def _numbers(
    texts: pl.Series, decimal: str, lines: pl.Series, spec: TrialSpec, way_out: str = ""
) -> Array:
    values = read_numbers(texts, decimal)
    if values.null_count():
        first = int(values.is_null().arg_true()[0])
        raise InvalidInput(
            f"The column {texts.name!r} of {spec.path} has {texts[first][:40]!r} in line "
            f"{lines[first]}, which is not a finite number with {decimal!r} as decimal mark "
            f"({values.null_count():,} such cells). Mend it, list it in scenario.missing, or set "
            f"scenario.decimal{way_out}."
        )
    return values.to_numpy()


def _categories(texts: pl.Series, decimal: str, most: int) -> tuple[list[str], Keys]:
    """The labels in order, numerically if they are numbers, and each row's position among them."""
    # A spreadsheet may write the label 1 as 1.0.
    texts = texts.str.normalize("NFC").str.replace_all(r"\s+", " ")
    texts = texts.str.replace(rf"^(-?\d+)[{decimal}]0+$", "${1}")
    if decimal == ",":
        texts = texts.str.replace(r"^(-?\d+),(\d+)$", "${1}.${2}")
    distinct = texts.unique().sort()
    if distinct.len() > most:
        raise InvalidInput(
            f"The column {texts.name!r} has {distinct.len():,} different values, and an arm or a "
            f"categorical covariate may have {most}. Check that it is the right column, or group "
            "its values."
        )
    numeric = distinct.cast(pl.Float64, strict=False)
    labels = (distinct if numeric.null_count() else distinct.gather(numeric.arg_sort())).to_list()
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(normalised(label).rstrip("."), label)) != label:
            raise InvalidInput(
                f"The column {texts.name!r} has both {other!r} and {label!r}, which differ only "
                "in case or a final point. Spell them alike, or tell them apart more clearly."
            )
    return labels, texts.replace_strict(
        labels, range(len(labels)), return_dtype=pl.Int64
    ).to_numpy()


def _covariate(
    texts: pl.Series, decimal: str, raw: RawTable, spec: TrialSpec
) -> tuple[Covariate, Array]:
    numeric = read_numbers(texts, decimal)
    if spec.categorical is not None:
        is_categorical = normalised(texts.name) in map(normalised, spec.categorical)
    else:
        is_text = numeric.null_count() > texts.len() / 2
        is_categorical = is_text or (not numeric.null_count() and numeric.n_unique() <= _FEW_VALUES)
    if is_categorical:
        labels, codes = _categories(texts, decimal, MOST_LEVELS)
        places = (np.arange(len(labels)) + 0.5) / len(labels)
        return Covariate(texts.name, True, labels, places), places[codes]
    values = _numbers(texts, decimal, raw.lines, spec, " or scenario.categorical")
    distinct, codes, counts = np.unique(values + 0.0, return_inverse=True, return_counts=True)
    midranks = (np.cumsum(counts) - counts / 2) / len(values)
    return Covariate(texts.name, False, distinct, midranks), midranks[codes]


def _drop_incomplete(raw: RawTable, spec: TrialSpec) -> tuple[RawTable, list[str]]:
    columns = [_blank_missing(column, spec) for column in raw.cells.get_columns()]
    kept, reasons = np.ones(raw.cells.height, dtype=bool), []
    for column in columns:
        absent = column.is_null().to_numpy() & kept
        if absent.any():
            reasons.append(f"{absent.sum():,} with no {column.name}")
        kept &= ~absent
    account = [f"{spec.path}: {kept.sum():,} of {len(kept):,} rows used."]
    if reasons:
        account.append(f"Dropped {len(kept) - kept.sum():,} rows: {', '.join(reasons)}.")
    if raw.notes_below:
        account.append(f"Lines of one field below the table, taken for notes: {raw.notes_below}.")
    if not kept.any():
        raise InvalidInput(" ".join([*account, "A study needs complete rows."]))
    mask = pl.Series(kept)
    return raw._replace(
        cells=pl.DataFrame(columns).filter(mask), lines=raw.lines.filter(mask)
    ), account


def _describe_guess(arms: Sequence[str]) -> str:
    for label in arms:
        if not label.isascii():
            raise InvalidInput(
                f"The file is not UTF-8, so the arm {label!r} depends on its code page. If that "
                "reads right, set scenario.encoding=cp1252; otherwise name the right one."
            )
    return (
        "The file is not UTF-8 and was read as cp1252. If labels look wrong, set scenario.encoding."
    )


def _describe_arms(labels: Sequence[str], arm: Keys, spec: TrialSpec) -> list[str]:
    if len(labels) < 2:
        raise InvalidValue(
            "scenario.arm", spec.arm, f"a column with two or more arms, not only {labels[0]!r}"
        )
    counts = dict(zip(labels, np.bincount(arm).tolist(), strict=True))
    lines = [
        "Arms: " + ", ".join(f"{label} ({count:,} rows)" for label, count in counts.items()) + "."
    ]
    for label, count in counts.items():
        if count == 1:
            raise InvalidInput(
                f"The arm {label!r} has a single row. If that is a total or a typo, remove it."
            )
        if count < _SMALL_ARM:
            lines.append(
                f"Warning: the arm {label!r} has only {count} rows, so its law is barely known."
            )
    return lines


def clean(raw: RawTable, spec: TrialSpec) -> TrialData:
    raw, account = _drop_incomplete(raw, spec)
    arms, outcomes, *others = raw.cells.get_columns()
    decimal = decimal_mark([outcomes, *others], spec.decimal, raw.separator)
    labels, arm = _categories(arms, decimal, MOST_ARMS)
    if raw.guessed_encoding:
        account.append(_describe_guess(labels))
    account += _describe_arms(labels, arm, spec)

    truth = outcomes.str.to_lowercase()
    if truth.is_in(["true", "false"]).all():
        outcomes = (truth == "true").cast(pl.Int8).cast(pl.String)
    outcome = _numbers(outcomes, decimal, raw.lines, spec)
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) == 1:
        raise InvalidValue(
            "scenario.outcome", spec.outcome, f"a column that varies, not always {values[0]:g}"
        )
    if counts.max() > 0.95 * len(outcome):
        account.append(
            f"Warning: {counts.max() / len(outcome):.1%} of outcomes are "
            f"{values[counts.argmax()]:g}, so the results rest on {len(outcome) - counts.max():,} "
            "rows."
        )

    read = sorted(
        (_covariate(texts, decimal, raw, spec) for texts in others),
        key=lambda c: c[0].is_categorical,
    )
    for covariate, _ in read:
        kind = ", ".join(covariate.values) if covariate.is_categorical else "continuous, by rank"
        account.append(
            f"Covariate {covariate.name}: "
            f"{kind if len(covariate.values) > 1 else 'constant, so left out'}."
        )
    used = [(covariate, x) for covariate, x in read if len(covariate.values) > 1]
    x = np.column_stack([x for _, x in used]) if used else np.empty((len(arm), 0))
    return TrialData(labels, arm, outcome, [covariate for covariate, _ in used], x, account)
