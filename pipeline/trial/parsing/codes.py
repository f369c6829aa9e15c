"""Numbers such as 999 or -99 that may stand for a missing answer."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput
from fucbcore.base.notes import data_warning
from pipeline.trial.parsing.columns import Labels
from pipeline.trial.spec import TrialSpec

_LONG = {
    sign * float(code)
    for sign in (1, -1)
    for digits in range(2, 11)
    for code in (
        *("9" * (digits - 1) + last for last in ("6", "7", "8", "9", "9.9", "9.99")),
        *(digit * digits for digit in "678"),
    )
}
_SHORT = {*range(-9, 0), 7, 8, 9}
_NO_ANSWER = re.compile(
    r"refus|declin|(don.?t|do not|not) know|missing|not (appl|asked|stated)|no (answer|response)|"
    r"unknown|skip|prefer not|^(dk|n/a)\b",
    re.I,
)


class Suspect(NamedTuple):
    """A value that may stand for a missing answer, with its count of rows and the reason."""

    value: float
    rows: int
    reason: str
    is_likely: bool


def _is_spike(place: int, counts: Keys) -> bool:
    """Return whether the value at this place is far more frequent than its neighbours."""
    near = np.delete(counts, place)[max(place - 5, 0) : place + 5]
    return len(near) >= 5 and counts[place] >= 3 + 5 * np.median(near)


def _suspects(values: Array, labels: Labels) -> Iterator[Suspect]:
    """Yield the values whose label, distance or frequency suggests a missing answer."""
    distinct, counts = np.unique(values, return_counts=True)
    told = {code for code, label in labels.items() if _NO_ANSWER.search(label)}
    is_code = np.isin(distinct, [*_LONG, *_SHORT, *told])
    rest = distinct[~is_code]
    # A scale from -2 to 2 has no codes, but a rare -1 among 0 and 1 may well be one.
    is_scale = distinct[0] == -distinct[-1] and (len(distinct) > 3 or counts[0] > len(values) / 10)
    few_negatives = np.count_nonzero(distinct < 0) <= 3 and not is_scale
    for place in np.flatnonzero(is_code).tolist():
        value, rows = float(distinct[place]), int(counts[place])
        if value in told:
            yield Suspect(value, rows, f"labelled {labels[value]!r}", True)
        if value in labels or len(rest) < 2:
            continue
        low, high = rest[0], rest[-1]
        gap, is_lone_negative = max(value - high, low - value), value < 0 <= low
        apart = f"while the other values run from {low:.10g} to {high:.10g}"
        if value in _SHORT:
            if (is_lone_negative and few_negatives) or (value > 0 and gap >= 3 and high <= 5):
                yield Suspect(value, rows, apart, len(rest) == 2 and gap >= 5 * (high - low))
        elif is_lone_negative or gap >= (high - low) / 2:
            yield Suspect(value, rows, apart, True)
        elif rows >= 3 and gap > max((high - low) / 20, 3 * np.diff(rest)[-5:].mean()):
            yield Suspect(value, rows, apart, False)
        elif not 0 < value < 99 and _is_spike(place, counts):
            yield Suspect(value, rows, "far more than of the values near it", False)


def check_codes(values: Array, labels: Labels, column: str, spec: TrialSpec) -> list[str]:
    """Refuse a likely code, and warn of a possible one, unless the user has vouched for it."""
    kept = spec.words("keep", column)
    found = [one for one in _suspects(values, labels) if f"{one.value:.12g}" not in kept]
    if not found:
        return []
    seen = "; ".join(
        f"{s.value:.12g} in {s.rows:,} row{'s' if s.rows > 1 else ''}, {s.reason}" for s in found
    )
    prefix = "" if column in spec.columns else f"{column}:"
    listed = ",".join(f"{prefix}{one.value:.12g}" for one in found)
    message = (
        f"The column {column!r} has {seen}. If that means no answer, set "
        f"'scenario.missing=[{listed}]'. If it is a real value, set 'scenario.keep=[{listed}]'."
    )
    if any(one.is_likely for one in found):
        raise InvalidInput(message)
    return [data_warning(f"{message[0].lower()}{message[1:]}")]
