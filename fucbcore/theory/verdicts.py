"""What a regret curve shows about the paper's rate.

docs/reference/methods.md has the rule as a table.
"""

from typing import NamedTuple

from fucbcore.theory.exponents import Estimate, Fit

# How far the limit's whole interval may lie from the paper's rate and still agree with it.
TOLERANCE = 0.01
# How far simulated / predicted may lie from 1 for the simulation to have followed the prediction.
RATIO_TOLERANCE = 0.05
# A ratio to leaps may lie further off if its interval holds 1, and reaches at most this far.
WIDEST_RATIO = 0.25
# With fewer subjects a bin the prediction is not yet accurate, and a slope is far above its limit.
LONG_FOR_LIMIT, LONG_BIN = 1e3, 1e4
# With over this share of uniform's regret a policy has hardly begun to learn, unless it never will.
MOST_SHARE = 0.5

AGREES = "agrees with the rate"
BELOW = "below it (an easy instance)"
ABOVE = "above the rate"
WITHIN_BOUND = "within the no-margin bound"
DEPARTS = "departs from the prediction"
SLOPE_NEAR = "slope near the rate, limit unknown"
SLOPE_BELOW = "slope below the rate, limit unknown"
SLOPE_ABOVE = "slope above the rate, limit unknown"
TOO_SHORT = "horizons too short to tell"
TOO_NOISY = "too noisy to tell"
UNSETTLED = "limit too uncertain to tell"
WITHHELD = "limit withheld"
NO_BETTER = "no better than uniform"
NO_RATE = "no rate applies"

MEANINGS = {
    AGREES: f"regret's limiting exponent is the paper's rate to within {TOLERANCE}",
    BELOW: "regret grows more slowly than the paper's rate, which is a worst case",
    ABOVE: "regret grows faster than the paper's rate",
    WITHIN_BOUND: "regret keeps to the rate with no margin, which is only a bound here",
    DEPARTS: "simulated regret is not the predicted one, so its limit cannot be trusted",
    SLOPE_NEAR: "the slope over these horizons is near the rate, which does not show the limit",
    SLOPE_BELOW: "the slope over these horizons is below the rate, which does not show the limit",
    SLOPE_ABOVE: "the slope over these horizons is above the rate, which does not show the limit",
    TOO_SHORT: "the horizons are too few or too short for a rate to show",
    TOO_NOISY: "the interval leaves the comparison open, so add replications",
    UNSETTLED: "the interval leaves the comparison open, and more replications will not close it",
    WITHHELD: "something that no simulation shows could decide the limit, as the note says",
    NO_BETTER: "regret is about that of assigning at random or more, whatever its slope",
    NO_RATE: "the paper has no rate for the case",
}


class Evidence(NamedTuple):
    """What a verdict rests on. The share of uniform's regret and `per_bin` are at the top n.

    `fit` is adjusted by the logarithm of the rate's own theorem. Only a cell with a prediction has
    a `limit` and a `ratio` of simulated to predicted regret. `is_withheld` says that such a cell
    has no limit all the same, and `is_leaped` that its prediction comes from leaps.
    """

    fit: Fit
    horizons_fitted: int
    share: float
    share_se: float
    per_bin: float
    limit: Estimate | None = None
    ratio: Estimate | None = None
    is_withheld: bool = False
    is_leaped: bool = False


def _lies_outside(estimate: Estimate, centre: float, tolerance: float) -> bool:
    """Return whether the whole interval is more than `tolerance` away from `centre`."""
    if estimate.low is None or estimate.high is None:
        return False
    return estimate.low > centre + tolerance or estimate.high < centre - tolerance


def _bears_out(ratio: Estimate, *, is_leaped: bool) -> bool:
    """Return whether the simulation has followed the prediction, as far as its noise shows."""
    is_near = abs(ratio.value - 1) <= RATIO_TOLERANCE
    if not is_leaped:  # the ratio's noise is then part of the limit's interval
        return is_near
    if ratio.low is None or ratio.high is None:
        return False
    return ratio.noise <= WIDEST_RATIO and (is_near or ratio.low <= 1 <= ratio.high)


def _judge_limit(limit: Estimate, rate: float, is_fallback: bool) -> str:
    """Return the verdict of a cell with a prediction, from its limiting exponent."""
    if limit.low is None or limit.high is None:
        return TOO_NOISY
    if limit.low > rate + TOLERANCE:
        return ABOVE
    if is_fallback and limit.high <= rate + TOLERANCE:
        return WITHIN_BOUND
    if limit.high < rate - TOLERANCE:
        return BELOW
    if rate - TOLERANCE <= limit.low and limit.high <= rate + TOLERANCE:
        return AGREES
    return TOO_NOISY if limit.noise > (limit.high - limit.low) / 8 else UNSETTLED


def _judge_slope(fit: Fit, rate: float, is_proved: bool, is_fallback: bool) -> str:
    """Return the verdict of a cell with no prediction, from its slope so far."""
    if fit.exponent is None or fit.adjusted is None:
        return TOO_SHORT
    if fit.low is None or fit.high is None:
        return TOO_NOISY
    low, high = (end + fit.adjusted - fit.exponent - rate for end in (fit.low, fit.high))
    if low > TOLERANCE:
        return TOO_SHORT if is_proved else SLOPE_ABOVE
    if is_fallback and high <= TOLERANCE:
        return WITHIN_BOUND
    if high < -TOLERANCE:
        return SLOPE_BELOW
    return SLOPE_NEAR if max(-low, high) <= 2 * TOLERANCE and not is_fallback else TOO_NOISY


def judge(
    evidence: Evidence, rate: float | None, *, is_proved: bool, is_fallback: bool = False
) -> str:
    """Return the verdict on a regret curve against the paper's rate, as a key of `MEANINGS`.

    `is_proved` says that the rate is an upper rate of this very policy. `is_fallback` says that it
    is the rate with no margin, which is used only because alpha is not established.
    """
    limit, ratio = evidence.limit, evidence.ratio
    # This comes first, as on the bump instances a coin flip has the paper's exponent too.
    if evidence.share + 3 * evidence.share_se >= (0.95 if evidence.per_bin >= LONG_BIN else 0.995):
        is_clear = evidence.share >= 0.95 or evidence.share - 2 * evidence.share_se >= 0.85
        return NO_BETTER if is_clear else TOO_NOISY
    is_long = evidence.per_bin >= (LONG_FOR_LIMIT if ratio else LONG_BIN)
    if ratio and is_long and _lies_outside(ratio, 1, RATIO_TOLERANCE):
        return DEPARTS
    if rate is None or (is_fallback and not is_proved):
        return NO_RATE
    if evidence.is_withheld:
        return WITHHELD
    if not is_long or evidence.horizons_fitted < 3:
        return TOO_SHORT
    if limit is None or ratio is None:
        return _judge_slope(evidence.fit, rate, is_proved, is_fallback)
    is_borne_out = _bears_out(ratio, is_leaped=evidence.is_leaped)
    verdict = _judge_limit(limit, rate, is_fallback) if is_borne_out else TOO_NOISY
    is_linear = verdict == ABOVE and limit.value > 1 - TOLERANCE
    return TOO_SHORT if evidence.share > MOST_SHARE and not is_linear else verdict
