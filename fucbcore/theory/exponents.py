"""Exponents from simulated losses: the slope so far, and the limit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.theory.growth import Limit

_RESAMPLES = 2000
_MOST_GROUPS = 200
TOP_HORIZONS = 3
_FEWEST_PER_BIN = 100  # for a horizon to count in the drift
# The prediction's relative error: that of its integrals, and this over sqrt(subjects a bin).
_INTEGRATION_ERROR, _TRANSIENT = 0.003, 0.4


class Fit(NamedTuple):
    """A slope on log-log axes, its 95% interval, and the slope with a logarithm taken out."""

    exponent: float | None = None
    low: float | None = None
    high: float | None = None
    adjusted: float | None = None


def fitted_horizons(horizons: Sequence[int]) -> list[int]:
    """Return the horizons to fit: the top quarter on a log scale, and at least the last three."""
    logs = np.log(np.array(horizons, dtype=float))
    count = int((logs >= logs[-1] - (logs[-1] - logs[0]) / 4 - 1e-9).sum())
    return list(horizons[-max(count, TOP_HORIZONS) :])


def _resampled_means(sample: Array, rng: np.random.Generator) -> Array:
    # Averaging in groups first keeps the cost level for any number of replications.
    groups = np.array(
        [part.mean() for part in np.array_split(sample, min(sample.size, _MOST_GROUPS))]
    )
    return groups[rng.integers(groups.size, size=(_RESAMPLES, groups.size))].mean(axis=1)


def fit_exponent(horizons: Sequence[int], samples: Sequence[Array], log_power: float) -> Fit:
    """Fit the least-squares slope of log mean on log n, with a 95% bootstrap interval.

    The adjusted slope is that of the mean divided by (ln n)^log_power.
    """
    means, logs = (
        np.array([sample.mean() for sample in samples]),
        np.log(np.array(horizons, dtype=float)),
    )
    if len(horizons) < 2 or (means <= 0).any() or np.ptp(logs) == 0:
        return Fit()
    weights = (logs - logs.mean()) / ((logs - logs.mean()) ** 2).sum()
    exponent = float(weights @ np.log(means))
    adjusted = exponent - log_power * float(weights @ np.log(np.maximum(logs, 1)))
    size = min(_MOST_GROUPS, *(sample.size for sample in samples))
    if size < 2:
        return Fit(exponent, None, None, adjusted)
    rng = np.random.default_rng(0)
    resampled = np.array([_resampled_means(sample, rng) for sample in samples])
    slopes = weights @ np.log(np.maximum(resampled, means[:, None] * 1e-6))
    # With few replications the bootstrap is too narrow, by the usual divisor and Student's t.
    widen = (
        np.sqrt(size / (size - 1)) * special.stdtrit(2 * (size - 1), 0.975) / special.ndtri(0.975)
    )
    low, high = exponent + widen * (np.quantile(slopes, [0.025, 0.975]) - exponent)
    return Fit(exponent, float(min(low, exponent)), float(max(high, exponent)), adjusted)


class Estimate(NamedTuple):
    """A value with its 95% interval, whose ends are None with a single replication.

    `noise` is the part of the interval's half-width that more replications would remove.
    """

    value: float
    low: float | None = None
    high: float | None = None
    noise: float = 0.0


def welch_margin(variances: Array, sizes: Array) -> float:
    """Return the half-width of Welch's 95% t-interval for a sum of independent means."""
    if not variances.any():
        return 0.0
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return float(special.stdtrit(freedom, 0.975)) * math.sqrt(variances.sum())


def _moments(ratios: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Return each horizon's mean, the variance of that mean, and its number of replications."""
    means, sizes = np.array([(ratio.mean(), ratio.size) for ratio in ratios]).T
    squares = np.array([((ratio - ratio.mean()) ** 2).sum() for ratio in ratios])
    return means, squares / np.maximum(sizes - 1, 1) / sizes, sizes


def top_ratio(ratios: Sequence[Array]) -> Estimate:
    """Estimate simulated over predicted regret, as the mean of the last three horizons."""
    means, variances, sizes = _moments(ratios[-TOP_HORIZONS:])
    value = float(means.mean())
    if sizes.min() < 2:
        return Estimate(value)
    margin = welch_margin(variances / len(means) ** 2, sizes)
    return Estimate(value, value - margin, value + margin, margin)


def with_leaps_doubt(ratio: Estimate, errors: Array, missed: float, bias: float) -> Estimate:
    """Return simulated over predicted regret, with an interval that allows for the leaps' errors.

    `errors` has the prediction's relative standard error at each horizon.
    `missed` is the share of the predicted regret that the replications may never have met, and
    `bias` the share by which the prediction may be off.
    """
    if ratio.low is None or ratio.high is None:
        return ratio
    own = 2 * ratio.value * float(np.linalg.norm(errors[-TOP_HORIZONS:])) / TOP_HORIZONS
    margin = math.hypot(ratio.noise, own) + bias
    return ratio._replace(low=ratio.value - margin, high=ratio.value + margin + missed)


def own_interval(limit: Limit) -> Estimate:
    """Return a limit from leaps with its interval, to which no drift is added.

    Leaps run the policy's own code, and what they get wrong fades as bins grow.
    """
    ends = (_possible(limit.exponent + shift) for shift in (0, -limit.error, limit.error))
    return Estimate(*ends)


def _possible(exponent: float) -> float:
    """Return the nearest exponent that a loss can have, as none falls or grows faster than n."""
    return min(max(exponent, 0.0), 1.0)


def measured_limit(
    predicted: Limit, horizons: Sequence[int], per_bin: Sequence[float], ratios: Sequence[Array]
) -> Estimate | None:
    """Estimate the limiting exponent of the simulated loss.

    It is the prediction's limit, plus the slope of log(simulated / predicted) on log n. The
    interval covers the simulation's noise, the error in the prediction's limit, and the slope that
    the prediction's own error in small bins can add as it fades.
    """
    count = max(sum(size >= _FEWEST_PER_BIN for size in per_bin), TOP_HORIZONS)
    means, variances, sizes = _moments(ratios[-count:])
    logs = np.log(np.array(horizons[-count:], dtype=float))
    if (means <= 0).any() or np.ptp(logs) == 0:
        return None
    variances = variances / means**2
    transient = _TRANSIENT / np.sqrt(np.maximum(per_bin[-count:], 1))
    # Weights from each horizon's own few replications would favour those that agree by chance.
    trend = np.polynomial.Polynomial.fit(logs, np.log(variances + _INTEGRATION_ERROR**2), 1)
    weights = 1 / (np.exp(trend(logs)) + (2 * transient) ** 2)
    centred = logs - np.average(logs, weights=weights)
    slope = weights * centred / (weights @ centred**2)
    value = predicted.exponent + float(slope @ np.log(means))
    if sizes.min() < 2:
        return Estimate(_possible(value))
    noise = welch_margin(slope**2 * variances, sizes)
    integration = 2 * _INTEGRATION_ERROR * float(np.linalg.norm(slope))
    fixed = math.hypot(integration, predicted.error)
    random = math.hypot(noise, fixed)
    margin = random + abs(float(slope @ transient))
    low, high = value - margin, value + margin
    if min(per_bin[-count:]) < _FEWEST_PER_BIN:  # the drift may then be all the prediction's error
        low, high = min(low, predicted.exponent), max(high, predicted.exponent)
    return Estimate(_possible(value), _possible(low), _possible(high), random - fixed)


def is_skewed(sample: Array) -> bool:
    """Return whether a sample is surely too skewed for a t-interval, by Cochran's rule."""
    size, centred = sample.size, sample - sample.mean()
    if size < 4 or not centred.any():
        return False
    skewness = (centred**3).sum() * size / (size - 1) / (size - 2) / sample.std(ddof=1) ** 3
    error = math.sqrt(6 * size * (size - 1) / ((size - 2) * (size + 1) * (size + 3)))
    return bool(skewness > 3 * error and size < 25 * skewness**2)
