"""The binwise engine's control variates: no bias, whatever is predicted, and far less noise."""

import numpy as np
import pytest

from benchmarks.unbiased import back_to_front
from fucbcore import covariates, families, partitions, policies, scenarios
from fucbcore import functionals as fn
from fucbcore.engines.binwise import outcome_noise
from fucbcore.engines.binwise.control import Control
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Engine, Simulation

BETA, COIN = families.Beta(), families.Bernoulli()
FAR = (1e6 + 0.1, 1e6 + 0.7)
# A functional, a family, a horizon, the bins that are run, and other keys.
CASES = {
    "trajectories": (fn.Mean(), BETA, 10**6, 2, {}),
    "scores in blocks": (fn.GiniWelfare(), BETA, 10**6, 2, {}),
    "lanes": (fn.Variance(), COIN, 10**5, 16, {"arms": 3}),
    "every bin": (fn.CVaR(), BETA, 10**4, 100, {}),
    "parts": (fn.Mean(), BETA, 10**5, 9, {"parts": 3, "covariates": covariates.Tilted()}),
    "an atom": (fn.GiniWelfare(support=FAR), families.Income(support=FAR), 10**5, 8, {}),
    "epochs": (fn.Mean(), BETA, 10**5, 4, {"partition": partitions.Doubling()}),
    "three covariates": (fn.Mean(), BETA, 3 * 10**6, 8, {"d": 3, "scenario": scenarios.Smooth()}),
    "off a line": (fn.Mean(), families.TruncatedNormal(), 10**5, 4, {}),
}


def regrets(case, count, control):
    """With the same bins, both engines meet the same subjects, so their results pair off."""
    functional, family, n, bins, keys = case
    keys = {"scenario": scenarios.Crossing(), **keys}
    run = Simulation(
        engine=Engine(max_bins=bins, control=control, parts=keys.pop("parts", None)),
        policy=keys.pop("policy", policies.FUCB()),
        partition=keys.pop("partition", partitions.Cubic()),
        population=Synthetic(functional=functional, family=family, **keys),
    )
    return np.array([run.replicate(n, k, 0)[:2] for k in range(count)])


def standard_errors_apart(controlled, plain):
    differences = controlled - plain
    return abs(differences.mean(axis=0)) / differences.std(axis=0, ddof=1) * len(plain) ** 0.5


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize("name", CASES)
def test_neither_a_right_nor_a_wrong_prediction_moves_the_mean(name, monkeypatch):
    plain, right = (regrets(CASES[name], 60, control) for control in (False, True))
    monkeypatch.setattr(Control, "predicted_pulls", back_to_front)
    wrong = regrets(CASES[name], 60, True)
    assert (standard_errors_apart(right, plain) < 4).all()
    assert (standard_errors_apart(wrong, plain) < 4).all()
    assert right[:, 0].var() < min(plain[:, 0].var(), wrong[:, 0].var())


@pytest.mark.slow
@pytest.mark.kernels
def test_that_test_sees_a_control_whose_mean_is_not_zero(monkeypatch):
    after = outcome_noise.OutcomeNoise.after
    monkeypatch.setattr(
        outcome_noise.OutcomeNoise,
        "after",
        lambda self, pulls: after(self, pulls) + pulls * [0.01, 0],
    )
    one_sided = fn.Mean(), BETA, 10**5, 8, {"partition": partitions.Cuts(points=[0.2, 0.45])}
    assert standard_errors_apart(*(regrets(one_sided, 60, c) for c in (True, False)))[0] > 4


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize(
    ("functional", "family", "gain"),
    [
        (fn.GiniWelfare(), BETA, 10),
        (fn.Mean(), BETA, 10),
        (fn.Mean(), COIN, 10),
        (fn.CVaR(), BETA, 4),
        (fn.Quantile(min_density=0.1), BETA, 4),
    ],
)
def test_it_cuts_the_variance(functional, family, gain):
    plain, controlled = (regrets((functional, family, 10**7, 8, {}), 12, c) for c in (False, True))
    assert plain[:, 0].var() > gain * controlled[:, 0].var()


@pytest.mark.parametrize(
    ("policy", "lipschitz", "is_alone"),
    [(policies.FAMOSS(), None, True), (policies.FUCB(), 0.2, True), (policies.FUCB(), 0.9, False)],
)
def test_a_policy_that_starves_arms_is_left_alone(policy, lipschitz, is_alone):
    case = fn.Mean(lipschitz=lipschitz), BETA, 10**5, 4, {"policy": policy}
    assert (regrets(case, 2, True) == regrets(case, 2, False)).all() == is_alone


@pytest.mark.parametrize("family", [BETA, COIN, families.Income(), families.Risky()])
def test_luck_has_mean_zero_and_the_influence_functions_variance(family):
    size, rng = 200_000, np.random.default_rng(0)
    outcomes = family.draw(np.full((size, 1), 0.37), rng)[:, 0]
    found = outcome_noise.OutcomeNoise(fn.GiniWelfare(), family, np.full((1, 1), 0.37))
    found.add_to_arm(0, 0, outcomes)
    assert abs(found.after(size).item()) < 4 * np.sqrt(size * found.variances.item())
    # E min(Y, Y') has the influence 2 E min(y, Y'), up to a constant.
    ordered = np.sort(outcomes)
    influence = 2 * (np.cumsum(ordered) + ordered * np.arange(size)[::-1]) / size
    assert found.variances.item() == pytest.approx(influence.var(), rel=0.08)


@pytest.mark.parametrize("bend", [1, 2], ids=["straight", "bent"])
def test_a_subclass_of_a_line_is_centred_by_its_own_cdf_or_not_at_all(bend):
    class Squared(families.Beta):
        def unit_cdf(self, z, theta):
            return super().unit_cdf(np.sqrt(z), theta**bend)

        def unit_draw(self, theta, rng):
            return super().unit_draw(theta**bend, rng) ** 2

    size, found = 50_000, outcome_noise.OutcomeNoise(fn.Mean(), Squared(), np.full((1, 1), 0.5))
    outcomes = Squared().draw(np.full((size, 1), 0.5), np.random.default_rng(0))
    found.add_to_arm(0, 0, outcomes[:, 0])
    assert abs(found.after(size).item()) <= 4 * np.sqrt(size * found.variances.item())
    assert (found.variances.item() > 0) == (bend == 1)


@pytest.mark.parametrize("functional", [fn.Mean(), fn.GiniWelfare()], ids=lambda one: one.name)
def test_outcomes_in_exactly_their_expected_shares_are_no_noise(functional):
    noise = outcome_noise.OutcomeNoise(functional, COIN, np.array([[0.25, 0.5]]))
    noise.add_to_arm(0, 0, np.array([0.0, 0, 0, 1]))
    noise.add_to_arm(0, 1, np.array([1.0, 1]))
    fair, lucky = noise.after(np.array([[4, 2]]))[0]
    assert fair == pytest.approx(0, abs=1e-12) and lucky > 0.5


def test_extra_arrivals_are_shared_out_as_the_prediction_shares_them():
    population = Synthetic(functional=fn.Mean(), family=COIN, scenario=scenarios.Crossing())
    control, theta = Control(population, population.curve, 1.3), np.array([[0.5, 0.52]])
    expected, arrivals = np.array([1e5]), np.array([100_300])
    no_noise = outcome_noise.OutcomeNoise(fn.Mean(), COIN, theta)
    owed = control.chance_pulls(theta, expected, arrivals, np.zeros((1, 2)), no_noise)
    more = control.predicted_pulls(theta.T, arrivals) - control.predicted_pulls(theta.T, expected)
    assert owed.sum() == pytest.approx(300) and owed == pytest.approx(more.T, abs=6)
