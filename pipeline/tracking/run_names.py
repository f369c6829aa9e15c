"""Names and colours that tell runs apart."""

import colorsys
import itertools
from collections.abc import Iterator, Mapping, Sequence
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


def name_choices(row: Mapping[str, Any], swept: Sequence[str], size: str, key: str) -> list[str]:
    """Return the names that a run may have, the best first.

    The best has the swept keys and any others that are not at their defaults. The next adds the
    run's `size`, and the last the start of its `key`.
    """
    is_trial = row.get("scenario.content") is not None
    others = [
        name
        for name in departures(row)
        if not (is_trial and name.startswith("scenario.")) or name == "scenario.outcome"
    ]
    name = label_of(row, list(dict.fromkeys([*swept, *others]))) or row["label"]
    name = name[:_LONGEST_NAME]
    return [name, f"{name} {size}", f"{name} {key[:8]}"]


def _palette() -> Iterator[str]:
    """Yield colours without end, starting with the colour-blind-safe ones."""
    yield from _COLOURS
    for step in itertools.count():
        shade = (0.32, 0.48, 0.64)[step % 3] + step // 300 % 100 / 500
        parts = colorsys.hls_to_rgb(step * _GOLDEN_TURN % 1, shade, 0.75)
        yield "#" + "".join(f"{round(255 * part):02x}" for part in parts)


class Colours:
    """A source of a different colour for each run of one sweep."""

    def __init__(self) -> None:
        self._palette, self._given = _palette(), set[str]()

    def for_runs(self, present: Sequence[str | None]) -> list[str]:
        """Return a colour for each of some further runs, given those that they have at present.

        A run keeps its colour, unless an earlier run has that colour too.
        """
        wanted, colours = set(present), []
        for colour in present:
            if not colour or colour in self._given:
                colour = next(c for c in self._palette if c not in wanted and c not in self._given)
            self._given.add(colour)
            colours.append(colour)
        return colours
