"""Fitting the exponent of a regret curve, and saying what it shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dashboards import verdicts
from dashboards.verdicts import TOLERANCE
from fucbcore.laws import Array

_RESAMPLES = 2000
_MOST_GROUPS = 200
# Below this many subjects a bin, local slopes are still far above their limit.
_LONG_BIN = 1e4


class Fit(NamedTuple):
    exponent: float | None = None
    low: float | None = None
    high: float | None = None
    adjusted: float | None = None


def fitted_horizons(horizons: Sequence[int]) -> list[int]:
    """The top quarter of the ladder on a log scale, and at least its last three."""
    logs = np.log(np.array(horizons, dtype=float))
    count = int((logs >= logs[-1] - (logs[-1] - logs[0]) / 4 - 1e-9).sum())
    return list(horizons[-max(count, 3) :])


def _resampled_means(sample: Array, rng: np.random.Generator) -> Array:
    # Averaging in groups first keeps the cost level for any number of replications.
    groups = np.array(
        [part.mean() for part in np.array_split(sample, min(sample.size, _MOST_GROUPS))]
    )
    return groups[rng.integers(groups.size, size=(_RESAMPLES, groups.size))].mean(axis=1)


def fit_exponent(horizons: Sequence[int], samples: Sequence[Array], log_power: float) -> Fit:
    """The least-squares slope of log mean on log n, with a 95% bootstrap interval.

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


class Evidence(NamedTuple):
    """What a verdict rests on. The share of uniform's regret and `per_bin` are at the top n."""

    fit: Fit
    horizons_fitted: int
    share: float
    share_se: float
    per_bin: float


def judge(evidence: Evidence, rate: float | None, *, is_proved: bool) -> str:
    """`is_proved` says that the rate is an upper rate of this very policy."""
    fit, is_long = evidence.fit, evidence.per_bin >= _LONG_BIN
    # This comes first, as on the bump instances a coin flip has the paper's exponent too.
    if evidence.share + 3 * evidence.share_se >= (0.95 if is_long else 0.995):
        return verdicts.NO_BETTER
    if rate is None:
        return verdicts.NO_RATE
    if not is_long or evidence.horizons_fitted < 3 or fit.exponent is None or fit.adjusted is None:
        return verdicts.TOO_SHORT
    if fit.low is None or fit.high is None:
        return verdicts.TOO_NOISY
    excess = fit.adjusted - rate
    if excess + (fit.high - fit.exponent) < -TOLERANCE:
        return verdicts.BELOW
    if excess - (fit.exponent - fit.low) > TOLERANCE:
        return verdicts.TOO_SHORT if is_proved else verdicts.ABOVE
    if abs(excess) > TOLERANCE or fit.high - fit.low > 2 * TOLERANCE:
        return verdicts.TOO_NOISY
    # A policy that still has over half of uniform's regret has hardly begun to learn.
    return verdicts.TOO_SHORT if evidence.share > 0.5 else verdicts.AGREES
