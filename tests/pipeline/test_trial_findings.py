"""Findings on trials whose truth is known. `python -m benchmarks trials` has many more."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.trials import check
from fucbcore.functionals import CVaR, GiniWelfare, Mean

pytestmark = pytest.mark.slow
SETS = 60


def most(rate):
    """More than this would happen once in a thousand times at that rate."""
    return stats.binom.isf(1e-3, SETS, rate)


def test_there_are_enough_data_sets_to_catch_a_quarter_of_false_claims():
    assert stats.binom.cdf(most(0.05), SETS, 0.25) < 0.06
    assert stats.binom.cdf(most(0.025), SETS, 0.25) < 0.01


def checked(name, kind, sets=SETS):
    found = [check(name, kind, seed) for seed in range(1000, 1000 + sets)]
    return found[0]._make(np.sum(found, axis=0))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("one arm best, unevenly", Mean),
        ("uneven shares, undeclared", Mean),
        ("40 villages, undeclared", Mean),
        ("heteroskedastic", GiniWelfare),
        ("zero-inflated", CVaR),
    ],
)
def test_a_rule_is_seldom_claimed_where_none_helps(name, kind):
    counts = checked(name, kind)
    assert counts.claims_rule <= most(0.025)
    assert SETS - min(counts.covers_rule_gain, counts.covers_lead) <= most(0.05)
    assert SETS - counts.covers_values <= most(0.05)


@pytest.mark.parametrize(
    ("name", "best_gain"), [("crossing, strong baseline", 0.15), ("eight sites", 0.4)]
)
def test_a_rule_is_found_where_one_helps(name, best_gain):
    counts = checked(name, Mean, 5)
    assert counts.claims_rule == 5
    assert counts.true_gain / 5 > best_gain * 2 / 3
