"""Reading dates as days since 1970, without guessing between 01/02 and 02/01."""

from datetime import datetime, timedelta

import polars as pl

from fucbcore.base.errors import InvalidInput, InvalidValue

_DAYS = (
    "%Y-%m-%d", "%Y/%m/%d", "%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%B %d, %Y",
    *(f"{a}{mark}{b}{mark}{year}" for year in ("%Y", "%y") for mark in "/.-"
      for a, b in (("%d", "%m"), ("%m", "%d"))),
)  # fmt: skip
_TIMES = ("", " %H:%M", " %H:%M:%S%.f", "T%H:%M:%S%.f", "T%H:%M:%S%.f%#z", " %H:%M:%S%.f%#z")
_YEARS = 1800, 2200  # outside these, a two-digit year or a day was taken for the year
_EPOCH = datetime(1970, 1, 1)


def _days(texts: pl.Series, form: str) -> pl.Series:
    """Read texts in one format as days since 1970, with null where one is no likely date."""
    moments = texts.str.to_datetime(form, strict=False, time_unit="us")
    is_likely = moments.dt.year().is_between(*_YEARS).fill_null(False)
    return (moments.dt.epoch("s") / 86400).set(~is_likely, None)


def read_dates(texts: pl.Series, given: str | None) -> pl.Series | None:
    """Return a column as days since 1970, or None unless most of its cells are dates.

    A cell that is no date becomes null. `given` is the user's format, if there is one.
    """
    distinct = texts.unique().sort()
    sample = distinct.gather_every(len(distinct) // 500 + 1)
    forms = [given] if given else [day + time for day in _DAYS for time in _TIMES]
    try:
        forms = [form for form in forms if 2 * _days(sample, form).count() > max(len(sample), 1)]
    except pl.exceptions.PolarsError:
        raise InvalidValue("scenario.date_format", given, "a format such as '%d/%m/%Y'") from None
    readings = {form: _days(texts, form) for form in forms}
    most = max((days.count() for days in readings.values()), default=0)
    if 2 * most <= len(texts):
        return None
    (first, days), *rivals = ((f, days) for f, days in readings.items() if days.count() == most)
    for form, other in rivals:
        if not other.equals(days):
            raise InvalidInput(
                f"The dates in {texts.name!r}, such as {texts[0]!r}, can be read in two ways. Set "
                f"\"scenario.date_format='{first}'\" or \"scenario.date_format='{form}'\"."
            )
    return days


def shown_date(days: float) -> str:
    """Format days since 1970 as an ISO date, with the time unless it is midnight."""
    moment = _EPOCH + timedelta(seconds=round(days * 86400))
    return moment.isoformat(" ").removesuffix(" 00:00:00")
