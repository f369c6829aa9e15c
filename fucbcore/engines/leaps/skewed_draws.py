"""The variances with which Thompson sampling's normal limit stands in for bounded, skewed draws.

An arm's draw is taken to be normal in the mean of z, and so as skewed as its estimate is. Each arm
gets the variance with which a normal draw would be as likely to meet its rival's.
"""

import math
from typing import Any

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.records import Bin, arm_of
from fucbcore.engines.leaps.arm_laws import ArmLaw
from fucbcore.engines.leaps.walks import error_at

_STEPS = 3
_STRAIGHT_FROM = 1e4  # pulls, from which a draw is as good as normal


@inline
def _secant(law: ArmLaw, mean: float, change: float) -> float:
    """Return by how much the estimate moves for each unit, if the mean of z changes by so much."""
    moved = math.copysign(max(abs(change), 1e-3), change)
    return max((error_at(law, mean + moved) - error_at(law, mean)) / moved, 0.02 * law.deviation)


@device
def _meeting(bin_: Bin, walkers: Any, laws: Any, lower: int, upper: int) -> tuple[float, float]:
    """Return two arms' deviations on the way to the score at which they are likeliest to meet."""
    arm, leader = arm_of(bin_, lower), arm_of(bin_, upper)
    own, theirs = laws[walkers[lower].law], laws[walkers[upper].law]
    up, down = own.deviation, theirs.deviation
    for _ in range(_STEPS):
        spread = max(up * up / arm.count + down * down / leader.count, 1e-290)
        reach = (leader.estimate - arm.estimate) / spread
        rise, fall = reach * up / arm.count, reach * down / leader.count
        up = math.sqrt(up * _secant(own, walkers[lower].total / arm.count, rise))
        down = math.sqrt(down * _secant(theirs, walkers[upper].total / leader.count, -fall))
    return up, down


@device
def bend_variances(bin_: Bin, walkers: Any, laws: Any) -> None:
    """Set each arm's variance for meeting the leader, and the leader's for the likeliest arm."""
    first, least = 0, math.inf
    for index in range(1, len(walkers)):
        if arm_of(bin_, index).estimate > arm_of(bin_, first).estimate:
            first = index
    leader = arm_of(bin_, first)
    for index in range(len(walkers)):
        arm = arm_of(bin_, index)
        if index != first and min(arm.count, leader.count) < _STRAIGHT_FROM:
            up, down = _meeting(bin_, walkers, laws, index, first)
            arm.variance = up * up
            spread = up * up / arm.count + down * down / leader.count
            distance = (leader.estimate - arm.estimate) ** 2 / spread
            if distance < least:
                leader.variance, least = down * down, distance
