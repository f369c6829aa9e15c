"""A mistake in the user's code is an error that names its class."""

import math
import re
import sys
import traceback

import numpy as np
import pytest

import fucb
from fucbcore import Allocator, families, functionals, partitions, policies, scenarios
from fucbcore.compiled import calls, elementary, outcomes, queries, random, records
from fucbcore.plugins import guards
from fucbcore.plugins.output_checks import check_family, unit_values
from fucbcore.policies.base import beats, highest_score
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Engine, Simulation
from tests import mistakes
from tests.commands import pieces
from tests.mistakes import MISTAKES, group_of

pytestmark = pytest.mark.usefixtures("folder")
SMALL = {
    "functional": "mean",
    "horizons": [100, 3000],
    "replications": 2,
    "report": False,
    "tracking": False,
}


@pytest.mark.slow
@pytest.mark.parametrize("cls", MISTAKES, ids=lambda cls: cls.__name__)
def test_a_mistake_is_named_and_nothing_is_stored(cls, folder):
    with pytest.raises(fucb.SweepError, match=MISTAKES[cls]) as caught:
        fucb.sweep(**SMALL | {group_of(cls): cls()}, backend="serial")
    assert cls.__name__ in str(caught.value).rpartition("failed:")[2]
    assert not list(folder.rglob("*.parquet"))


@pytest.mark.slow
def test_on_ray_each_failing_cell_is_named_and_the_others_finish():
    wrong = [
        getattr(mistakes, name)
        for name in ["Late", "FromOne", "NanBonus", "Fresh", "Unset", "Exits"]
    ]
    with pytest.raises(fucb.CellsFailed) as caught:
        fucb.sweep(**SMALL, policy=[*wrong, "fucb"], backend="ray")
    for cls, failure in zip(wrong, caught.value.failures, strict=True):
        assert re.search(f"failed: {cls.__name__}.*{MISTAKES[cls]}", failure)
    (cell,) = caught.value.results.exponents["cell"]
    assert {path.parent.name for path in pieces()} == {cell}


def simulation(functional=None, policy=None, family=None, engine="auto"):
    population = Synthetic(
        functional=functional or functionals.Mean(),
        family=family or families.Beta(),
        scenario=scenarios.Crossing(),
    )
    return Simulation(
        population=population,
        policy=policy or policies.FUCB(),
        partition=partitions.Cubic(),
        engine=Engine(kind=engine),
    )


class Guarded(policies.FUCB):
    @staticmethod
    def bonus(clock, count, root, p):
        if count < 1 or clock <= 0:
            raise ValueError("asked in the first round")
        return clock * root


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "engine", "n"),
    [
        (families.Bernoulli(), "auto", 10**5),
        (families.Beta(), "auto", 10**7),
        (None, "sequential", 10**6),
    ],
    ids=["lanes", "trajectories", "fused"],
)
def test_each_fast_path_keeps_right_numbers_and_catches_wrong_ones(family, engine, n):
    def regret(**parts):
        return simulation(family=family, engine=engine, **parts).replicate(n, 0, 1).regret

    assert regret(policy=Guarded()) == regret()
    with pytest.raises(fucb.CodeError, match=r"NanBonus\.bonus returned NaN"):
        regret(policy=mistakes.NanBonus())


class Range(functionals.Functional):
    @staticmethod
    def weighted(values, weights, size, total, p):
        spread = values[-1] - values[0]
        values[:] = 0  # its own copy
        return spread


def test_a_negative_index_means_what_it_does_in_python():
    allocator = Allocator(Range(lipschitz=1), partitions.Single())
    for y in (0.5, 0.2, 0.9):
        allocator.observe([], 0, y)
    assert allocator.bins()[0].estimates[0] == Range()([0.5, 0.2, 0.9]) == pytest.approx(0.7)


class Bootstrap(policies.Policy):
    reads = "outcomes"

    @staticmethod
    def choose(run, bin_, p):
        for index in range(run.arms):
            arm = records.arm_of(bin_, index)
            weights = np.empty(int(arm.count))
            random.draw_exponentials(run, weights)
            arm.score = calls.evaluate(run, outcomes.of(arm), weights)
        return highest_score(run, bin_)


class Welfare(functionals.OrderFunctional):
    shifts_with_outcomes = True

    @staticmethod
    def formula(law, p):
        return queries.mean(law) - queries.spread(law)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [Bootstrap(), Guarded()], ids=["Bootstrap", "Guarded"])
def test_uncompiled_formulas_run_in_python_and_decide_alike(policy):
    rng, entered = np.random.default_rng(0), set()
    x, y = rng.random(150), rng.random((150, 2))

    def decisions(functional):
        return Allocator(functional, partitions.Single(d=1), policy=policy).replay(x, y).tolist()

    compiled = decisions(Welfare(lipschitz=2))
    assert compiled == decisions(functionals.GiniWelfare())
    with guards.uncompiled():
        decisions(Welfare(lipschitz=2))  # compiles, which a tracer would slow
        sys.setprofile(lambda frame, event, _: entered.add(frame.f_code))
        try:
            assert decisions(Welfare(lipschitz=2)) == compiled
        finally:
            sys.setprofile(None)
    assert Welfare.formula.__code__ in entered


def test_debug_lets_the_exception_through_with_the_users_line():
    with pytest.raises(ValueError, match="my own check") as caught:
        fucb.sweep(**SMALL, policy=mistakes.Late(), debug=True)
    assert traceback.extract_tb(caught.tb)[-1].line == 'raise ValueError("my own check")'


def test_a_compiled_helper_can_be_called_from_python():
    assert elementary.log(2.0) == pytest.approx(math.log(2))
    assert beats(0.0, -math.inf) and not beats(math.inf, math.inf)


def test_a_subclass_is_not_overruled_by_its_parents_defaults_or_fast_path():
    class Bold(policies.FUCB):
        beta = 5

    class LowSquare(functionals.CVaR):
        higher_is_better = shifts_with_outcomes = False
        transform = staticmethod(lambda y, p: y * y)

    assert Bold().beta == 5 and Bold(beta=3).beta == 3
    allocator = Allocator(LowSquare(level=0.5), partitions.Single())
    for y in (0.2, 0.4, 0.6, 0.8):
        allocator.observe([], 0, y)
    assert allocator.bins()[0].estimates[0] == pytest.approx((0.04 + 0.16) / 2)


@pytest.mark.parametrize(
    "base",
    [
        families.Beta,
        families.Bernoulli,
        families.Discrete,
        families.Income,
        families.Risky,
        families.TruncatedNormal,
        families.Mixture,
    ],
)
def test_right_families_pass_and_a_slight_error_does_not(base):
    class Off(base):
        def unit_draw(self, theta, rng):
            drawn = super().unit_draw(theta, rng)
            return np.where(rng.random(theta.shape) < 0.04, theta < 0.5, drawn)

    check_family(type("Right", (base,), {"__module__": __name__})())
    with pytest.raises(fucb.CodeError, match="Off's draws do not follow"):
        check_family(Off())


def test_a_misspelt_override_gets_a_warning():
    with pytest.warns(UserWarning, match=r"Deaf\.lern overrides nothing\. Did you mean learn"):
        type("Deaf", (policies.PythonPolicy,), {"__module__": __name__, "lern": print})


@pytest.mark.parametrize("value", [-0.001, 1.001, math.nan])
def test_a_value_just_outside_the_unit_interval_is_refused(value):
    with pytest.raises(fucb.CodeError, match=r"Mine.theta must return values in \[0, 1\]"):
        unit_values("Mine.theta", [0.5, value], (2,))
