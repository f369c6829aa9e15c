"""Which tilt a bin is run under, and the weight that undoes the choice.

Too few bins starve their best arm for plain sampling to meet them. So each bin is run twice, once
as it is and once with the best arm's outcomes tilted down, by an amount from a ladder. The tilt may
end early, since a starved arm can recover. For a policy that compares arms directly, some runs also
tilt the nearest rival's outcomes up, for as long as it has no more pulls than the best arm.

Either run counts with the weight 1 / (1 + L), where L is the likelihood ratio of the mixture of all
tilts. That is the balance heuristic of Veach and Guibas, and is unbiased.
"""

import math
from typing import Annotated, Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.structs import Struct
from fucbcore.engines.leaps.arm_laws import (
    FIRST_DOWN,
    FIRST_GATHERING,
    FIRST_UP,
    RUNG_RATIO,
    RUNGS,
    STEEPEST,
    TILTS,
)
from fucbcore.engines.leaps.walks import Chances, Sampler, next_share, set_tilt

# The shares of a bin's subjects after which a tilt can end, and the chances that it does.
ENDS, END_CHANCES = np.array([0.025, 0.08, 0.25, 0.5, 1]), np.array([0.05, 0.1, 0.2, 0.25, 0.4])
LAST_END = len(ENDS) - 1
_STEEP_RUNGS = 20  # tilts from 8 down to 0.1, at which a law's shape matters
_FADING = 0.92  # of the extra chance of the slightest tilts, from one rung to the next
_MOST_OFFSET = 15  # rungs between the two arms' tilts
_NEGLIGIBLE = -40.0


class Walker(Struct):
    """One arm of the bin that is being run."""

    law: int
    behind: float  # how far its true score trails the best
    total: float  # the sums of its z and z^2
    squares: float
    marks: Annotated[Array, "f8", (len(ENDS), 2)]  # its pulls and its sum of z at each of `ENDS`
    pulls: Annotated[Array, "f8", 2]  # by part
    overshoot: float
    plain: Sampler
    tilted: Sampler


class Ladder(Struct):
    """The tilts that suit the bin that is being run."""

    chances: Annotated[Array, "f8", RUNGS]
    rungs: int
    can_end: int  # whether a tilt may end early
    end: int  # that of the tilt that was drawn
    gathering: float  # the chance of a tilt that gathers z
    pairing: float  # the chance that the rival is tilted too
    rival: int  # the nearest worse arm, or -1
    pulls_to_tell: float  # it from the best arm: their variances over the squared lead
    offset: int  # the rival's rung less the best arm's
    rival_pulls: float  # those of its pulls that a tilt would have reached, and their sum of z
    rival_total: float


@device
def build(ladder: Ladder, walkers: Any, laws: Any, arrivals: float) -> None:
    """Set the ladder for a bin. It ends where a tilt is too slight to hide the best arm."""
    ladder.rival, ladder.rungs, lead, own = -1, 0, math.inf, 0.0
    for index in range(len(walkers)):
        if walkers[index].behind == 0:
            own = max(own, laws[walkers[index].law].deviation)
        elif walkers[index].behind < lead:
            ladder.rival, lead = index, walkers[index].behind
    if ladder.rival < 0:
        return
    other = laws[walkers[ladder.rival].law].deviation
    least = max(own, other, 1e-100) / RUNG_RATIO**_MOST_OFFSET
    own, other = max(own, least), max(other, least)
    ladder.pulls_to_tell = (own * own + other * other) / (lead * lead)
    ladder.offset = round(math.log(own / other) / math.log(RUNG_RATIO))
    slightest = lead * own / (own * own + other * other) if ladder.pairing else lead / own
    slightest = max(slightest, 3 / math.sqrt(arrivals + 1))
    rungs = math.log(STEEPEST / min(slightest, 1.0)) / math.log(RUNG_RATIO)
    ladder.rungs = min(int(rungs) + 1, RUNGS)
    # A fifth of the chance is on the steep tilts, and the rest is even or on the slight ones.
    steep, extra = min(ladder.rungs, _STEEP_RUNGS), (1 - _FADING) / (1 - _FADING**ladder.rungs)
    for rung in range(ladder.rungs - 1, -1, -1):
        share = 0.3 / ladder.rungs + 0.2 * (rung < steep) / steep + 0.5 * extra
        ladder.chances[rung], extra = (1 - ladder.gathering) * share, extra * _FADING


@inline
def _rival_tilt(ladder: Ladder, rung: int) -> int:
    return FIRST_UP + min(max(rung + ladder.offset, 0), RUNGS - 1)


@device
def draw_tilt(ladder: Ladder, walkers: Any, laws: Any, chances: Chances) -> None:
    """Draw one tilt from the ladder, and set the arms' tilted samplers to it."""
    share, for_rival, ladder.end = next_share(chances), 0, LAST_END
    if share < ladder.gathering:
        for_best = FIRST_GATHERING + int(share / ladder.gathering * (len(TILTS) - FIRST_GATHERING))
    else:
        rung, share = 0, share - ladder.gathering
        while rung < ladder.rungs - 1 and share >= ladder.chances[rung]:
            rung, share = rung + 1, share - ladder.chances[rung]
        for_best = FIRST_DOWN + rung
        if next_share(chances) < ladder.pairing:
            for_rival = _rival_tilt(ladder, rung)
        elif ladder.can_end:
            share = next_share(chances)
            while ladder.end > 0 and share >= END_CHANCES[ladder.end]:
                ladder.end, share = ladder.end - 1, share - END_CHANCES[ladder.end]
    for index in range(len(walkers)):
        walker: Walker = walkers[index]
        if walker.behind == 0 or index == ladder.rival:
            set_tilt(walker.tilted, laws[walker.law], for_rival if walker.behind else for_best)


@inline
def _log_ratio(walkers: Any, laws: Any, tilt: int, end: int) -> float:
    """Return the log likelihood ratio of the best arms' outcomes, under one tilt up to one end."""
    ratio = 0.0
    for index in range(len(walkers)):
        walker: Walker = walkers[index]
        if walker.behind == 0:
            ratio += TILTS[tilt, 0] * walker.marks[end, 1] + TILTS[tilt, 1] * walker.squares
            ratio -= walker.marks[end, 0] * laws[walker.law].log_norms[tilt]
    return ratio


@inline
def _exp(exponent: float) -> float:
    return math.exp(min(exponent, 700.0)) if exponent > _NEGLIGIBLE else 0.0


@device
def weight(ladder: Ladder, walkers: Any, laws: Any) -> float:
    """Return the weight of the run that has just ended, whether it was plain or tilted."""
    ratio, rival = 0.0, laws[walkers[ladder.rival].law]
    for rung in range(ladder.rungs):
        down, up = FIRST_DOWN + rung, _rival_tilt(ladder, rung)
        whole = _log_ratio(walkers, laws, down, LAST_END)
        paired = _exp(
            whole + TILTS[up, 0] * ladder.rival_total - ladder.rival_pulls * rival.log_norms[up]
        )
        alone = _exp(whole) * (END_CHANCES[LAST_END] if ladder.can_end else 1.0)
        for end in range(LAST_END if ladder.can_end else 0):
            alone += END_CHANCES[end] * _exp(_log_ratio(walkers, laws, down, end))
        ratio += ladder.chances[rung] * ((1 - ladder.pairing) * alone + ladder.pairing * paired)
    if ladder.gathering:
        chance = ladder.gathering / (len(TILTS) - FIRST_GATHERING)
        for tilt in range(FIRST_GATHERING, len(TILTS)):
            ratio += chance * _exp(_log_ratio(walkers, laws, tilt, LAST_END))
    # So large a ratio may have been cut off by `_exp`.
    return 1 / (1 + ratio) if ratio < 1e250 else 0.0
