"""The lines that measurements are set against, and which of them a panel can take."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dashboards.figures.lines import Curve, Reference, heights

UNIFORM, UPPER, LOWER = (
    "uniform assignment",
    "upper bound (Theorem 3.1)",
    "lower bound on the worst case",
)
GUIDE, RATE = "the paper's rate (a slope only)", "the paper's rate"
PREDICTED, LEAPED = "predicted for F-UCB", "predicted in leaps"
FLOOR = "floor under the worst case"
REFERENCES = {
    reference.name: reference
    for reference in (
        Reference(PREDICTED, None, [4, 2]),
        Reference(LEAPED, None, [6, 2]),
        Reference(UNIFORM, "uniform", [1, 0], "#707070"),
        Reference(UPPER, "upper bound", [9, 4], "#882255"),
        Reference(LOWER, "lower bound", [1.5, 2.5], "#77771f"),
        Reference(FLOOR, "floor", [1.5, 2.5], "#77771f"),
        Reference(GUIDE, "rate", [7, 2.5, 1.5, 2.5], "#000000"),
        Reference(RATE, "rate", [7, 2.5, 1.5, 2.5], "#000000"),
    )
}
# The data keep this share of a panel's height, unless a reference adds only these few decades.
_ROOM = 0.6, 1.7
_NARROW_ROOM = 0.75, 1.0  # for a bound, where several curves must be told apart
_FLOOR_DECADES = 4
_AGREE = 0.02  # references that differ by less than this share are drawn as one line


def _merged(lines: Sequence[Curve]) -> Curve | None:
    """Return one line for the whole panel if its series agree on it, or else None."""
    found: dict[float, float] = {}
    for point in (point for line in lines for point in line.points):
        if not math.isclose(found.setdefault(point["n"], point["y"]), point["y"], rel_tol=_AGREE):
            return None
    return lines[0]._replace(series=None, points=[{"n": n, "y": found[n]} for n in sorted(found)])


def _decades(curves: Sequence[Curve]) -> float:
    """Return the number of powers of ten that the curves span."""
    values = [value for curve in curves for value in heights(curve)]
    return math.log10(max(values) / min(values))


def fitting(data: Sequence[Curve], lines: Sequence[Curve]) -> bool:
    """Return whether a panel can show these reference lines without squeezing its data."""
    is_crowded = len(data) > 1 and lines[0].reference != REFERENCES[UNIFORM]
    own, (share, free) = _decades(data), _NARROW_ROOM if is_crowded else _ROOM
    return _decades([*data, *lines]) <= max(own / share, own + free)


def _drawn(name: str, lines: Sequence[Curve], data: Sequence[Curve]) -> Sequence[Curve]:
    """Return the lines to draw for one reference in a panel, which may be merged or none."""
    if name in (PREDICTED, LEAPED):
        return lines
    if name == GUIDE:
        slopes = {line.points[0]["rate"] for line in lines}
        lowest = min(lines, key=lambda line: line.points[-1]["y"])
        return [lowest._replace(series=None)] if len(slopes) == 1 else []
    merged = _merged(lines)
    if name == RATE:
        is_one = len({line.points[0]["y"] for line in lines}) == 1
        return [merged] if merged and is_one else lines
    if name == FLOOR:  # it lies a decade or two below, and is worth that room
        own = [merged] if merged else lines
        return own if _decades([*data, *own]) <= _decades(data) + _FLOOR_DECADES else []
    return [merged] if merged and fitting(data, [merged]) else []


def chosen(curves: Sequence[Curve]) -> tuple[list[Curve], list[str]]:
    """Return the curves to draw, and the names of the references that some panel leaves out."""
    panels: dict[str, dict[str | None, list[Curve]]] = defaultdict(lambda: defaultdict(list))
    for curve in curves:
        if curve.points:
            panels[curve.panel][curve.reference.name if curve.reference else None].append(curve)
    drawn: list[Curve] = []
    left_out = []
    for lines in panels.values():
        if data := lines.pop(None, []):
            drawn += data
            for name, own in lines.items():
                drawn += (kept := _drawn(str(name), own, data))
                left_out += [] if kept else [name]
    return drawn, [name for name in REFERENCES if name in left_out]


def remarks(drawn: Sequence[Curve], left_out: Sequence[str]) -> Iterator[str]:
    """Yield a caption's sentences on the lower bound and on the references that are left out."""
    if any(curve.reference and curve.reference.name == LOWER for curve in drawn):
        yield (
            "The lower bound holds for the hardest instance of a class, so one instance may lie "
            "below it."
        )
    if any(curve.reference and curve.reference.name == FLOOR for curve in drawn):
        yield (
            "No policy's worst case over the class of Theorem 3.9 is below the floor. An easy "
            "instance may lie below it."
        )
    if left_out:
        yield (
            "Not drawn in panels where they lie far from the data or differ between the curves: "
            f"{', '.join(left_out)}."
        )
