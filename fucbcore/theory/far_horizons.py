"""The limits for any other bins or laws, from the prediction at very long horizons."""

import itertools
import math

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.leaps.integration import Effort
from fucbcore.partitions.grids import Grid
from fucbcore.theory.growth import SAME_EXPONENT, Limit, LossLimits
from fucbcore.theory.leap_prediction import LeapCase, epoch_totals
from fucbcore.theory.powers import FEWEST_SCALES, logarithmic_drift
from fucbcore.theory.prediction import Case, epoch_loss

_FAR_HORIZONS, _FARTHEST, _FAR_BINS_PER_AXIS = 6, 40, 2**20
_FROZEN_LOG = 30.0
_LEAPS, _PRECISION = 1e7, 0.003  # for one horizon
_STARVED_LOG_POWER = 3  # the loss from starving has about this power of 1 / ln n at most
# Two standard errors of the late slope are about this many of one value's, over the range of ln n.
_NOISE_FACTOR = 5


def far_grids(case: Case, most_per_bin: float = math.inf) -> list[tuple[int, Grid]]:
    """Return far horizons with their grids.

    They are from the upper half, on a log scale, of those for which the model can be built.
    """
    found: list[tuple[int, Grid]] = []
    for n in (10**power for power in range(2, _FARTHEST + 1)):
        try:
            grid = case.grid(n)
            if max(axis.size for axis in grid.axes) > _FAR_BINS_PER_AXIS:
                break
            if n / grid.bins > most_per_bin:
                break
            case.population.check(n)
        except Exception:  # a user's model need not work beyond the horizons that are run
            if found:
                break
            continue
        found.append((n, grid))
    upper = found[-max(FEWEST_SCALES, len(found) // 2) :]
    return upper[:: -max(1, len(upper) // _FAR_HORIZONS)][::-1]


def _slope_range(logs: Array, values: Array) -> tuple[float, float]:
    """Return the ends of the range in which the slope of `values` on `logs` will settle.

    A change that fades fast is summed as a geometric series, 2.5 times over. Any other is taken to
    fade as a logarithm's does, as 1 / ln n.
    """
    size = (len(logs) + 2) // 2 - (len(logs) > 4)
    windows = [slice(k, k + size) for k in (0, (len(logs) - size) // 2, len(logs) - size)]
    early, middle, late = (float(np.polyfit(logs[w], values[w], 1)[0]) for w in windows)
    start, end = logs[windows[0]].mean(), logs[windows[2]].mean()
    rest = logarithmic_drift(late - early, start, end)
    if abs(late - middle) < abs(middle - early) / 2:
        ratio = abs((late - middle) / (middle - early))
        rest = min(rest, 2.5 * (late - middle) * ratio / (1 - ratio), key=abs)
    ends = middle, late + rest, late + (late - middle)
    return min(ends), max(ends)


def _limit(logs: Array, values: Array, noise: float = 0.0) -> Limit | None:
    """Return the limit of a loss that has these values where ln n is `logs`."""
    if not (values > 0).all():
        return None
    low, high = _slope_range(logs, np.log(values))
    ends = np.clip([low - noise, high + noise], 0, 1)  # no loss falls, or outgrows n
    return Limit(float(ends.mean()), float(np.ptp(ends)) / 2, None)


def evaluated_limits(case: Case, grids: list[tuple[int, Grid]]) -> LossLimits:
    """Return F-UCB's limits by evaluating its prediction at far horizons.

    This serves bins that stay wide, and models that change with n. Holding ln N fixed leaves a pure
    power of n, and varying it gives the logarithm's own power.
    """
    losses = np.array([epoch_loss(case, grid, n, n, _FROZEN_LOG) for n, grid in grids])
    (top, finest), logs = grids[-1], np.array([math.log(n) for n, _ in grids])
    doubled = epoch_loss(case, finest, top, top, 2 * _FROZEN_LOG)

    def limit(values: Array, raised: float) -> Limit | None:
        found = _limit(logs, values)
        if found and found.error < 2 * SAME_EXPONENT:
            return found._replace(log_power=math.log2(raised / values[-1]))
        return found

    return LossLimits(*itertools.starmap(limit, zip(losses.T, doubled, strict=True)))


def _allowing_for_starvation(
    limit: Limit | None, logs: Array, values: Array, starved: Array
) -> Limit | None:
    """Widen a limit if the `starved` part of a loss is gaining on the rest, and may take over."""
    odds = starved / (values - starved).clip(1e-300)
    if limit is None or not (odds > 0).all() or odds[-1] < max(2 * odds[0], 1e-3):
        return limit
    slope = float(np.polyfit(logs, np.log(starved), 1)[0])
    reach = min(slope + _STARVED_LOG_POWER / float(logs.mean()), 1)
    return limit.reaching(reach) if reach > limit.exponent else limit


def leaped_limits(leaps: LeapCase, grids: list[tuple[int, Grid]]) -> LossLimits:
    """Return any policy's limits in the same cases. A logarithm there widens the interval."""
    effort = Effort(leaps.affordable(_LEAPS), _PRECISION)
    found = [epoch_totals(leaps, grid, n, n, n, effort) for n, grid in grids]
    losses = np.array([one.values for one in found]).T
    errors = np.array([one.errors for one in found]).T / losses.clip(1e-300)
    logs = np.array([math.log(n) for n, _ in grids])
    noises = _NOISE_FACTOR * errors.mean(axis=1) / np.ptp(logs)
    starved = np.array([one.starved for one in found]).T
    return LossLimits(
        *(
            _allowing_for_starvation(_limit(logs, values, noise), logs, values, own)
            for values, own, noise in zip(losses, starved, noises.tolist(), strict=True)
        )
    )
