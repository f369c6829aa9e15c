"""Names and colours that tell runs apart."""

import colorsys
import itertools
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from pipeline.config.defaults import departures
from pipeline.config.labels import label_of

# Okabe and Ito's colour-blind-safe set, then Paul Tol's.
_COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933",
    "#332288", "#777777",
)  # fmt: skip
_GOLDEN_TURN = 0.381966
_LONGEST_NAME = 200


def run_name(
    row: Mapping[str, Any], swept: Sequence[str], size: str, key: str, taken: Container[str]
) -> str:
    """Return a name for a run that is not among the `taken` ones.

    The name has the swept keys and any others that are not at their defaults. If it is taken, the
    run's `size` is added, or else the start of its `key`.
    """
    is_trial = row.get("scenario.content") is not None
    others = [
        name
        for name in departures(row)
        if not (is_trial and name.startswith("scenario.")) or name == "scenario.outcome"
    ]
    name = label_of(row, list(dict.fromkeys([*swept, *others]))) or row["label"]
    name = name[:_LONGEST_NAME]
    return next((one for one in (name, f"{name} {size}") if one not in taken), f"{name} {key[:8]}")


def _palette() -> Iterator[str]:
    """Yield colours without end, starting with the colour-blind-safe ones."""
    yield from _COLOURS
    for step in itertools.count():
        shade = (0.32, 0.48, 0.64)[step % 3] + step // 300 % 100 / 500
        parts = colorsys.hls_to_rgb(step * _GOLDEN_TURN % 1, shade, 0.75)
        yield "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def distinct_colours(present: Sequence[str | None]) -> list[str]:
    """Return a different colour for each run, given those that the runs have at present.

    A run keeps its colour, unless an earlier run has that colour too.
    """
    palette, wanted = _palette(), set(present)
    colours: dict[str, None] = {}
    for colour in present:
        if not colour or colour in colours:
            colour = next(one for one in palette if one not in wanted and one not in colours)
        colours[colour] = None
    return list(colours)
