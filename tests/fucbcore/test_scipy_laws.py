"""Every law of scipy.stats has its true mean and CVaR, or is refused by name and at once."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scipy_laws import EXAMPLES, in_a_mixture, in_a_model

pytestmark = pytest.mark.slow
every_law = pytest.mark.parametrize(("name", "given"), EXAMPLES, ids=[one[0] for one in EXAMPLES])


def check(name, outcome, *, may_be_refused):
    if outcome.refusal:
        assert may_be_refused and name in outcome.refusal and outcome.seconds < 10
    else:
        assert outcome.error < 1e-5


@every_law
def test_in_a_model(name, given):
    outcome = in_a_model(getattr(stats, name)(*given))
    check(name, outcome, may_be_refused=name == "studentized_range")


@every_law
def test_in_a_mixture(name, given):
    law = getattr(stats, name)(*given)
    check(name, in_a_mixture(law), may_be_refused=np.isinf(law.support()).any())
