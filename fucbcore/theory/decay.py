"""The power of N, and of ln N, with which a loss for each subject falls as bins grow."""

import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.theory.growth import Limit

_LEAST_ERROR = 0.004  # relative; no fit is asked to be better
_UNFITTED = 0.001  # in the power of N, for terms that fade too slowly for the fit to see
_STANDARD_ERRORS = 2.5
_SUREST_POWER = 0.009  # with more error than this in the power of N, a logarithm's is not given
_SUREST_LOG_POWER = 0.2  # the most standard error with which a logarithm's power is given


def _fitted(logs: Array, values: Array, errors: Array) -> Limit | None:
    """Fit values of N^exponent (ln N)^log_power, where `logs` has ln N.

    The error holds the noise, and what leaving out the two smallest sizes would change.
    """
    if not (values > 0).all():
        return None
    # A value that has missed its rare events also understates its error, so errors are evened out.
    relative = errors / values
    weights = 1 / np.sqrt((relative**2 + np.median(relative) ** 2) / 2).clip(_LEAST_ERROR)

    def fit(first: int) -> tuple[Array, Array]:
        terms = np.column_stack([logs, np.log(logs), np.ones(len(logs))])
        terms, logged = (terms * weights[:, None])[first:], (np.log(values) * weights)[first:]
        inverse = np.linalg.pinv(terms)
        misfit = ((logged - terms @ inverse @ logged) ** 2).sum() / (len(logged) - 3)
        return inverse @ logged, np.linalg.norm(inverse, axis=1) * math.sqrt(max(misfit, 1))

    (whole, noise), (upper, upper_noise) = fit(0), fit(2)
    error = _STANDARD_ERRORS * noise[0] + abs(upper[0] - whole[0])
    is_sure = noise[1] + 2 * max(abs(upper[1] - whole[1]) - upper_noise[1], 0) < _SUREST_LOG_POWER
    return Limit(
        float(whole[0]),
        float(error),
        float(whole[1]) if is_sure and error < _SUREST_POWER else None,
    )


class Decay(NamedTuple):
    """One loss for each subject, with its errors, by size of bin and end of the gaps' power."""

    logs: Array  # ln N
    values: Array
    errors: Array

    def limit(self, filling: float, allowance: float = 0) -> Limit | None:
        """Return its limit in n. `allowance` is a further error, as a share of the decay."""
        slow, fast = (_fitted(self.logs, self.values[:, k], self.errors[:, k]) for k in (0, 1))
        if slow is None or fast is None:
            return None
        decay = (slow.exponent + fast.exponent) / 2
        error = abs(slow.exponent - fast.exponent) / 2 + max(slow.error, fast.error)
        powers = [one.log_power for one in (slow, fast) if one.log_power is not None]
        log_power = round(sum(powers) / 2, 2) + 0.0 if len(powers) == 2 else None
        exponent = min(1 + filling * decay, 1)
        return Limit(exponent, filling * (error + _UNFITTED + allowance * abs(decay)), log_power)

    def outgrows(self, other: "Decay") -> bool:
        """Return whether it is far larger than another loss in the end, and has gained on that."""
        own, theirs = (np.log(one.values[:, 0].clip(1e-300)) for one in (self, other))
        ratios = (np.interp(other.logs, self.logs, own) - theirs)[other.logs >= self.logs[0]]
        return len(ratios) > 1 and ratios[-1] > max(ratios[0], 0) + math.log(100)

    def log_ratios(self, other: "Decay") -> Array:
        """Return the logarithm of its ratio to another loss, which is extended to its own sizes."""
        own, theirs = (np.log(one.values[:, 0].clip(1e-300)) for one in (self, other))
        return own - np.polynomial.Polynomial.fit(other.logs, theirs, 1)(self.logs)
