"""The choice of the rows that count, without extra headers, filtered rows and incomplete ones."""

import operator

import polars as pl

from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.base.notes import data_warning
from pipeline.trial.design.strata import without_broken_blocks
from pipeline.trial.parsing.columns import Labels, RawTable
from pipeline.trial.parsing.conditions import Condition
from pipeline.trial.parsing.dates import read_dates
from pipeline.trial.parsing.numerals import read_numbers, without_units
from pipeline.trial.parsing.variables import labelled
from pipeline.trial.spec import TrialSpec, normalised

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", ".", "<na>", "nat", "#null!")
_EXTENDED_MISSING = r"^\.[a-z_]$"  # Stata's and SAS's
_MOST_HEADER_ROWS = 3
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def without_header_rows(raw: RawTable) -> RawTable:
    """Return the table without any further header rows at its top.

    Survey tools put the questions, units or ids in rows between the names and the data.
    """
    arms, outcomes = raw.cells.get_columns()[:2]
    count = 0
    for arm, outcome in zip(arms[:_MOST_HEADER_ROWS], outcomes, strict=False):
        is_text = any(map(str.isalpha, outcome or "")) and normalised(outcome) not in MISSING
        if not is_text or max((arms == (arm or "")).sum(), (outcomes == outcome).sum()) > 1:
            break
        count += 1
    if not count:
        return raw
    lines = ", ".join(map(str, raw.lines[:count]))
    remark = f"Left out as extra header rows: line{'s' if count > 1 else ''} {lines}."
    return raw.only(raw.lines > raw.lines[count - 1])._replace(remarks=(*raw.remarks, remark))


def _as_numbers(words: list[str]) -> list[float]:
    """Return the values of those words that are numbers."""
    return read_numbers(pl.Series(words, dtype=pl.String), ".").drop_nulls().to_list()


def _is_among(texts: pl.Series, words: list[str], labels: Labels, decimal: str) -> pl.Series:
    """Return a mask of the cells that match one of the words.

    A word matches the same text in any case, the same number, or the code that it labels.
    """
    words = list(map(normalised, words))
    lowered = texts.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    numbers = _as_numbers(words) + [c for c, label in labels.items() if normalised(label) in words]
    found = lowered.is_in(words)
    if numbers:
        found |= read_numbers(without_units(texts)[0], decimal).is_in(numbers)
    return found.fill_null(False)


def blank_missing(raw: RawTable, spec: TrialSpec, decimal: str) -> RawTable:
    """Return the table with null in every cell that stands for a missing value."""
    columns = []
    for texts in raw.cells:
        kept, labels = spec.words("keep", texts.name), raw.labels.get(texts.name, {})
        words = [
            word for word in (*MISSING, *spec.words("missing", texts.name)) if word not in kept
        ]
        lowered = texts.str.to_lowercase()
        is_extended = lowered.str.contains(_EXTENDED_MISSING) & ~lowered.is_in(kept)
        absent = _is_among(texts, words, labels, decimal) | is_extended
        columns.append(texts.set(absent.fill_null(True), None))
    return raw._replace(cells=pl.DataFrame(columns))


def describe_idle_words(raw: RawTable, spec: TrialSpec) -> list[str]:
    """Return a warning for each `column:value` in `missing` or `keep` that matches nothing.

    A mistyped entry such as `agee:99` would otherwise pass for a value of its own.
    """
    return [
        data_warning(f"scenario.{key} lists {word!r}, which is no cell's value nor a used column.")
        for key in ("missing", "keep")
        for word in getattr(spec, key)
        if ":" in word
        and normalised(word.rpartition(":")[0]) not in map(normalised, spec.keys)
        and not any(_is_among(texts, [word], {}, ".").any() for texts in raw.cells)
    ]


def _meets(raw: RawTable, condition: Condition, spec: TrialSpec, decimal: str) -> pl.Series:
    """Return a mask of the rows that meet one condition of `scenario.where`."""
    texts = raw.cells[spec.spelled(condition.column)]
    labels = raw.labels.get(texts.name, {})
    if condition.sign not in _ORDER:
        for value in condition.values:
            if not _is_among(texts, [value], labels, decimal).any():
                seen = labelled(texts.drop_nulls(), labels, decimal).unique().sort()
                listed = ", ".join(seen[:12]) + (", ..." if len(seen) > 12 else "")
                allowed = f"about values that {texts.name} has, and {value!r} is not among {listed}"
                raise InvalidValue("scenario.where", spec.where, allowed)
        among = _is_among(texts, list(condition.values), labels, decimal)
        return (among == (condition.sign == "in")) & texts.is_not_null()
    given = pl.Series(condition.values)
    limit, values = read_numbers(given, "."), read_numbers(without_units(texts)[0], decimal)
    if limit.has_nulls() and (day := read_dates(given, "%Y-%m-%d")) is not None:
        limit, dates = day, read_dates(texts, spec.date_format)
        values = values.clear(len(texts)) if dates is None else dates.floor()
    if limit.has_nulls() or values.null_count() > texts.null_count():
        allowed = (
            f"without {condition.sign} unless {texts.name} has only numbers or dates, and is "
            "compared with a number or a date such as 2020-12-31"
        )
        raise InvalidValue("scenario.where", spec.where, allowed)
    return _ORDER[condition.sign](values, limit[0]).fill_null(False)  # type: ignore[no-any-return]


def filtered(raw: RawTable, spec: TrialSpec, decimal: str) -> RawTable:
    """Return the table with only the rows that meet `scenario.where`."""
    if not spec.conditions:
        return raw
    kept = raw.lines.is_not_null()
    for condition in spec.conditions:
        kept &= _meets(raw, condition, spec, decimal)
    if not kept.any():
        raise InvalidValue("scenario.where", spec.where, "met by some rows, and none meets it")
    remark = f"scenario.where keeps {kept.sum():,} of {len(kept):,} rows."
    return raw.only(kept)._replace(remarks=(*raw.remarks, remark))


def complete_rows(raw: RawTable, spec: TrialSpec, decimal: str) -> tuple[pl.Series, list[str]]:
    """Return a mask of the rows that have every needed value, and an account of the others."""
    kept, reasons = raw.lines.is_not_null(), []
    for name in spec.needed:
        if lost := (raw.cells[name].is_null() & kept).sum():
            reasons.append(f"{lost:,} with no {name}")
        kept &= raw.cells[name].is_not_null()
    is_complete, lines = without_broken_blocks(raw, kept, spec, decimal)
    account = [f"{spec.path}: {is_complete.sum():,} of {len(kept):,} rows used.", *raw.remarks]
    if reasons:
        account.append(f"Dropped {len(kept) - kept.sum():,} rows: {', '.join(reasons)}.")
    if raw.notes_below:
        account.append(f"Lines of one field below the table, taken for notes: {raw.notes_below}.")
    if not kept.any():
        raise InvalidInput(" ".join([*account, "A study needs complete rows."]))
    return is_complete, account + lines
