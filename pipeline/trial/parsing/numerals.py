"""Reading numbers that people typed, without guessing between 1.234 and 1,234."""

from collections.abc import Sequence

import polars as pl

from fucbcore.base.errors import InvalidInput
from pipeline.trial.spec import DECIMALS

_GROUPING = {".": ",", ",": "."}
_UNIT = r"%|[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF"
_NUMERAL = r"^[-+\u2212]?[0-9.,][0-9.,'\s]*$"


def _pattern(decimal: str) -> str:
    """Return a regular expression for a number with this decimal mark."""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_GROUPING[decimal]} '\u00a0\u202f]\d{{3}})+)"
    return rf"^[-+\u2212]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$".replace(
        r"\d", "[0-9]"
    )


def read_numbers(texts: pl.Series, decimal: str) -> pl.Series:
    """Read texts as numbers with this decimal mark, with null where one is no finite number."""
    plain = texts.str.replace_all(f"[{_GROUPING[decimal]} '\u00a0\u202f]", "").str.replace_many(
        [",", "\u2212"], [".", "-"]
    )
    values = plain.cast(pl.Float64, strict=False)
    return values.set(
        ~(texts.str.contains(_pattern(decimal)) & values.is_finite()).fill_null(False), None
    )


def without_units(texts: pl.Series) -> tuple[pl.Series, list[str]]:
    """Return amounts and percentages as bare numerals, and the unit signs that they had."""
    if not texts.str.contains(rf"{_UNIT}|^\(").any():
        return texts, []
    # Accountants put a negative amount in brackets.
    signed = texts.str.replace(rf"^({_UNIT})?\s*\((.*)\)$", "-${1}${2}")
    bare = signed.str.replace(rf"\s*(?:{_UNIT})\s*", "")
    is_amount = bare.str.contains(_NUMERAL).fill_null(False)
    units = signed.filter(is_amount).str.extract(_UNIT, 0).drop_nulls().unique().sort()
    return bare.zip_with(is_amount, texts), units.to_list()


def decimal_mark(columns: Sequence[pl.Series], given: str | None, separator: str | None) -> str:
    """Return the decimal mark under which most cells are numbers, or the one that is `given`.

    If the cells cannot tell, the user is asked to set `scenario.decimal`.
    """
    stripped = [without_units(column) for column in columns]
    columns = [column for column, _ in stripped]
    texts = pl.concat([column.drop_nulls().rename("") for column in columns])
    texts = texts.filter(texts.str.contains("[.,]")).unique(maintain_order=True)
    by_point, by_comma = (read_numbers(texts, mark).is_not_null() for mark in ".,")
    if separator is None and (by_point & texts.str.contains(".", literal=True)).any():
        return "."  # numbers that the format stores as numbers arrive with a point
    if given:
        return DECIMALS[given]
    only_point, only_comma = int((by_point & ~by_comma).sum()), int((by_comma & ~by_point).sum())
    if only_point or only_comma:
        return "." if only_point >= only_comma else ","
    either = texts.filter(by_point & by_comma)
    if either.is_empty():
        return "."
    # Money seldom has three decimals, so its mark is likely to set off thousands.
    money = [c for c, units in stripped if set(units) - {"%"} and c.is_in(either.implode()).any()]
    if money and either.str.contains(",", literal=True).all():
        return "."
    if not money and not either.str.contains(",", literal=True).any():
        # A column written to three decimals has no bare whole numbers. One with thousands has.
        mixed = any(
            c.is_in(either.implode()).any() and c.str.contains("^-?[1-9][0-9]*$").any()
            for c in columns
        )
        if separator != "semicolon" and not mixed:
            return "."
    raise InvalidInput(
        f"The number {either[0]!r} is ambiguous: its mark may set off decimals or thousands. "
        "Set scenario.decimal=point or scenario.decimal=comma."
    )
