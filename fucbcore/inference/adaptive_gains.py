"""What adaptive assignment would gain, with the trial's uncertainty around a simulated figure.

Knowing the best arms would gain U over equal randomisation, and the policy gains G of that. The
trial leaves U uncertain. Were all differences s times as large, the policy would gain between s G,
if it learned them no differently, and s^2 G, if it learned them s times as well; and at most s U.
"""

from typing import NamedTuple

import numpy as np

from fucbcore.inference.findings import Findings
from fucbcore.inference.intervals import Interval


class Gains(NamedTuple):
    """What a policy gains per subject over equal randomisation, and over the best single arm."""

    over_uniform: Interval
    over_best_arm: Interval


def adaptive_gains(found: Findings, uniform: float, best_arm: float, regret: Interval) -> Gains:
    """Return a policy's gains, with intervals that also cover the trial's uncertainty.

    `uniform`, `best_arm` and `regret` are the regrets per subject, in the fitted population, of
    equal randomisation, of the best single arm and of the policy.
    """
    least, most = max(found.choice_gain.low, 0), max(found.choice_gain.high, uniform)
    if uniform:
        scales = np.linspace(min(least / uniform, 1), most / uniform, 101)
        ways = np.outer([uniform - regret.high, uniform - regret.low], [scales, scales**2])
        gains = np.minimum(ways.reshape(4, -1), scales * uniform)
        regrets = scales * uniform - gains
    else:
        # Bins that see one or two subjects give them the first arms, which may be the worse ones.
        gains, regrets = np.array([-most, most]), np.array([0, 2 * most])
    personal_least = min(max(found.rule_gain.low, 0), best_arm)
    personal_most = max(found.rule_gain.high, best_arm)
    return Gains(
        Interval(uniform - regret.value, float(gains.min()), float(gains.max())),
        Interval(
            best_arm - regret.value,
            personal_least - float(regrets.max()),
            personal_most - float(regrets.min()),
        ),
    )
