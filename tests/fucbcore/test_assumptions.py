"""Every short cut and every theorem asks the one statement of what a simulation may assume."""

import dataclasses

import pytest

from fucbcore import families, functionals, partitions, policies
from fucbcore.engines import assumptions
from fucbcore.engines.assumptions import Assumption
from fucbcore.theory.bounds import Bounds
from fucbcore.theory.prediction import case_of
from tests.fucbcore.catalogue import simulation

PLAIN = simulation(functionals.Mean(), families.Bernoulli())


def short_cuts(run):
    """Whether it is binwise, may reorder its bins, has a prediction, and has an upper bound."""
    bins, bounds = run.epochs(100)[0].bins, Bounds(run, run.population)
    found = (
        run.is_binwise,
        run.rule.has_independent_bins(bins),
        case_of(run),
        bounds.upper_bound(100),
    )
    return list(map(bool, found))


def test_the_papers_policy_may_assume_everything():
    assert PLAIN.assumptions.hold(*Assumption) and all(short_cuts(PLAIN))


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"delay": 1}, Assumption.PROMPT_OUTCOMES),
        ({"batch": 2}, Assumption.PROMPT_OUTCOMES),
        ({"explore": 0.1}, Assumption.NO_FAIR_DRAWS),
        ({"partition": partitions.Adaptive()}, Assumption.FIXED_BINS),
        (
            {"policy": policies.Greedy(), "partition": partitions.Single()},
            Assumption.POLICY_WITHIN_BINS,
        ),
    ],
)
def test_each_feature_breaks_its_own_assumption_and_takes_no_short_cut(change, broken):
    run = dataclasses.replace(PLAIN, **change)
    assert [one for one in Assumption if not run.assumptions.hold(one)] == [broken]
    assert not any(short_cuts(run))


def test_a_setting_that_says_nothing_gets_the_plain_path_and_no_theory(monkeypatch):
    monkeypatch.delitem(assumptions._BROKEN_BY, "batch")
    run = dataclasses.replace(PLAIN, batch=2)
    assert {run.assumptions.obstacle(one) for one in Assumption} == {"the setting `batch`"}
    assert not any(short_cuts(run))
