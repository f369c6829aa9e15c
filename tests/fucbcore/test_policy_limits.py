"""Limits from leaps, against exponents derived by hand and against F-UCB's closed form."""

import math

import numpy as np
import pytest

from benchmarks import known_policies as known
from fucbcore import covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.base.notes import NoteKind
from fucbcore.compiled.records import arm_of
from fucbcore.theory import forecast, verdicts
from fucbcore.theory.exponents import Estimate, Fit
from fucbcore.theory.leap_prediction import leap_case, predict_in_leaps
from fucbcore.theory.limits import examine, examine_case, has_sound_closed_form
from fucbcore.theory.prediction import predict
from tests.fucbcore.catalogue import simulation

STARVES = "Bins that starve their best arm set the limit."


def mean_of_coins(policy=None, lipschitz=None, **keys):
    return simulation(fn.Mean(lipschitz=lipschitz), families.Bernoulli(), policy=policy, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "keys", "truth", "log_power"),
    [
        (policies.FAMOSS(beta=0.6), {}, 0.5, 0),
        (policies.FAMOSS(), {"alpha": 0.25, "d": 2, "lipschitz": 1.3}, 0.6875, 0),
        (policies.ExploreCommit(), {"arms": 3}, 7 / 9, 0),
        (policies.Thompson(), {}, 0.5, 0),
        (policies.Uniform(), {}, 1, 0),
        (known.Wide(), {}, 0.6, 0),
        (known.CubeRoot(), {}, 2 / 3, 0.5),
        (known.Bernstein(), {}, 0.5, 0.75),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_policy_that_does_not_starve_has_the_limit_derived_by_hand(
    policy, keys, truth, log_power
):
    (limit, _), notes = examine(mean_of_coins(policy, **keys))
    assert abs(limit.exponent - truth) <= limit.error + 1e-4 < 0.01
    assert limit.log_power == pytest.approx(log_power, abs=0.2) and STARVES not in notes


class Textbook(policies.Policy):
    """The arms in turn, each up to N^0.6 times, and then the leader for good."""

    most: float = math.inf

    def constants(self, functional, arms, per_bin):
        return {"subjects": arms * math.ceil(min(per_bin**0.6, self.most))}

    @staticmethod
    def choose(run, bin_, p):
        if bin_.arrivals <= p.subjects:
            return int((bin_.arrivals - 1) % run.arms)
        if bin_.policy_state == 0:
            bin_.policy_state = 1 + (arm_of(bin_, 1).estimate > arm_of(bin_, 0).estimate)
        return int(bin_.policy_state) - 1


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "truth"), [(Textbook(), 11 / 15), (Textbook(most=1e6), 1)])
def test_a_rule_that_gives_the_arms_in_turn_has_a_limit(policy, truth):
    limit = examine(mean_of_coins(policy)).limits.regret
    assert abs(limit.exponent - truth) <= min(limit.error, 0.01) and limit.error < 0.04


def rarest_fall(theta):
    """The least I / delta^2 of a coin."""
    lower = np.linspace(1e-9, theta - 1e-4, 2000)
    divergences = lower * np.log(lower / theta) + (1 - lower) * np.log((1 - lower) / (1 - theta))
    return (divergences / (theta - lower) ** 2).min()


class HighCrossing(scenarios.Scenario):
    """The arms cross at 0.85, where a coin's large falls are far commoner than a normal law's."""

    def theta(self, x, setting):
        u = 2 * x[:, 0] - 1
        return 0.85 + np.outer(u * np.abs(u), [-0.1, 0.1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "keys", "kappa"),
    [
        (policies.FAMOSS(), {}, 2 / 3.99),
        (policies.FUCB(), {"lipschitz": 0.43}, 0.43**2 * (2 + 2**0.5)),
        (policies.Elimination(threshold=0.25), {}, 0.5),
        (known.Forced(), {}, 0.3),
        (
            policies.FUCB(),
            {"lipschitz": 0.3, "scenario": HighCrossing()},
            0.09 * 1.7071 * rarest_fall(0.85),
        ),
    ],
    ids=["famoss", "small C", "elimination", "forced", "skewed coins"],
)
def test_starvation_sets_the_limit_where_it_should_and_says_so(policy, keys, kappa):
    (limit, _), notes = examine(mean_of_coins(policy, **keys))
    assert (
        abs(limit.exponent - (1 - 2 * kappa / 3)) <= min(limit.error, 0.02) and limit.error < 0.04
    )
    assert STARVES in notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"alpha": 0.25, "arms": 3, "scenario": scenarios.Smooth()},
        {"alpha": 1},
        {"partition": partitions.Doubling()},
        {"partition": partitions.Cubic(gamma=3)},
        {"partition": partitions.Cubic(per_axis=7)},
        {"scenario": scenarios.Bumps()},
        {"covariates": covariates.Tilted(tilt=0.999)},
        {"target": fn.Variance()},
    ],
    ids=["three arms", "alpha 1", "doubling", "wide", "fixed", "bumps", "no floor", "other target"],
)
def test_leaps_and_the_closed_form_check_each_other(keys):
    if "target" in keys:
        keys = keys | {"scenario": HighCrossing()}
    run = mean_of_coins(**keys)
    leaps = leap_case(run)
    closed, leaped = examine(run).limits, examine_case(leaps.case, leaps).limits
    for one, other in zip(closed, leaped, strict=True):
        assert abs(one.exponent - other.exponent) <= one.error + other.error + 0.002
    assert leaped.regret.error < 0.05
    assert predict_in_leaps(leaps, 10**8, 0.3)[:2] == pytest.approx(predict(run, 10**8), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [6, 16])
def test_starvation_is_within_the_interval_where_laws_may_change_with_n(resolution):
    run = mean_of_coins(policies.FAMOSS(), scenario=scenarios.Bumps(resolution=resolution))
    limit = examine(run).limits.regret
    assert abs(limit.exponent - (1 - 4 / 3.99 / 3)) < limit.error < 0.12


def test_fucb_keeps_its_closed_form_unless_its_constant_lets_bins_starve():
    assert has_sound_closed_form(mean_of_coins())
    assert has_sound_closed_form(mean_of_coins(lipschitz=0.7))
    assert not has_sound_closed_form(mean_of_coins(lipschitz=0.5))
    assert not has_sound_closed_form(mean_of_coins(policies.FAMOSS()))


@pytest.mark.parametrize("horizons", [[10**3, 10**4, 10**5], [10**8, 10**9]])
def test_no_leaps_are_run_for_horizons_that_allow_no_verdict(horizons, monkeypatch):
    monkeypatch.setattr(forecast, "leap_case", None)
    predictions, (_, (note,)) = forecast.forecast(mean_of_coins(policies.FAMOSS()), horizons)
    assert not predictions and "three horizons that reach 10,000 subjects a bin" in note


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"policy": policies.BandUCB()}, "BandUCB reads the outcomes themselves"),
        ({"delay": 3}, "with a delay or a batch"),
        ({"partition": partitions.Adaptive()}, "with an adaptive partition"),
        ({"policy": policies.FAMOSS(), "arms": 20}, "more than 16 arms"),
    ],
)
def test_a_cell_that_can_have_no_limit_says_why(keys, reason):
    predictions, (limits, (note,)) = forecast.forecast(mean_of_coins(**keys), [100, 1000])
    assert not predictions and limits.regret is None
    assert reason in note and note.kind == NoteKind.WITHHELD


@pytest.mark.parametrize(
    ("ratio", "verdict"),
    [
        (Estimate(1.04, 1.02, 1.06, 0.02), verdicts.AGREES),
        (Estimate(0.9, 0.75, 1.05, 0.15), verdicts.AGREES),
        (Estimate(0.9, 0.83, 0.97, 0.07), verdicts.TOO_NOISY),
        (Estimate(1, 0.6, 1.4, 0.4), verdicts.TOO_NOISY),
        (Estimate(1), verdicts.TOO_NOISY),
        (Estimate(0.8, 0.7, 0.9, 0.1), verdicts.DEPARTS),
    ],
)
def test_a_limit_from_leaps_counts_only_if_the_simulation_bears_it_out(ratio, verdict):
    limit = Estimate(0.5, 0.497, 0.503)
    evidence = verdicts.Evidence(Fit(), 3, 0.01, 0, 1e5, limit, ratio, is_leaped=True)
    assert verdicts.judge(evidence, 0.5, is_proved=False) == verdict
