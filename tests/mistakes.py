"""Plug-ins with one ordinary mistake each, and what must be said of it."""

import math
import random
import sys

import numba
import numpy as np
from scipy import stats

from fucbcore.compiled import calls, outcomes, records, structs
from fucbcore.covariates import Covariates
from fucbcore.families import Family, Line
from fucbcore.functionals import Functional, OrderFunctional, SumFunctional
from fucbcore.partitions import Partition
from fucbcore.partitions.grids import CutAxis, EvenAxis
from fucbcore.policies import FUCB, IndexPolicy, Policy, PythonPolicy
from fucbcore.policies.base import highest_score
from fucbcore.scenarios import Model, Scenario

MISTAKES = {}
GLOBAL_GENERATOR = np.random.default_rng(0)


def mistake(name, base, complaint, **members):
    """A function with no `self` is a formula."""
    for key, member in members.items():
        if callable(member) and member.__code__.co_varnames[0] != "self":
            members[key] = staticmethod(member)
    if issubclass(base, Functional):
        members["proven_lipschitz"] = lambda self: 1.0
    globals()[name] = type(name, (base,), {"__module__": __name__, **members})
    MISTAKES[globals()[name]] = complaint


def _raises_late(run, bin_, p):
    if bin_.arrivals > 100:
        raise ValueError("my own check")
    return 0


def _returns_early_only(run, bin_, p):
    if bin_.arrivals < 100:
        return 0


def _nan_score(run, bin_, p):
    records.arm_of(bin_, 1).score = math.nan
    return highest_score(run, bin_)


def _needs_spread(first, second, p):
    assert second > first * first, "no spread"
    return first


@numba.njit
def _item(values, index):
    return values[index]


def _one_arm(run, bin_, p):
    return int(records.arm_of(bin_, 2).count)


def _evaluates(run, bin_, p):
    return int(calls.evaluate(run, np.ones(2), np.ones(1)))


mistake("FromOne", Policy, "returned 2, .* from 0 to 1", choose=lambda run, bin_, p: run.arms)
mistake("Negative", Policy, "returned -1", choose=lambda run, bin_, p: -1)
mistake("Half", Policy, "returned 0.5", choose=lambda run, bin_, p: 0.5)
mistake("Late", Policy, "ValueError: my own check", choose=_raises_late)
mistake("FallsThrough", Policy, "returned nothing", choose=_returns_early_only)
mistake("Mistyped", Policy, "field 'armz'", choose=lambda run, bin_, p: p.armz)
mistake("Unseeded", Policy, "ignores the seed", choose=lambda run, bin_, p: np.random.randint(2))  # noqa: NPY002
mistake("Unseeded2", Policy, "random.random", choose=lambda run, bin_, p: random.random() < 0.5)
mistake("NanScore", Policy, "`score` is NaN", choose=_nan_score)
mistake("NoSuchArm", Policy, "`arm_of` takes", choose=_one_arm)
mistake(
    "Unread",
    Policy,
    'reads = "outcomes"',
    choose=lambda run, bin_, p: outcomes.of(records.arm_of(bin_, 0))[0] > 0,
)
mistake("ShortWeights", Policy, "a weight for each", choose=_evaluates, reads="outcomes")
mistake(
    "NoArray",
    Policy,
    "array of floats",
    choose=lambda run, bin_, p: structs.constant_array(p.arms)[0],
)
mistake("Library", Policy, "cannot be compiled", choose=lambda run, bin_, p: stats.norm.cdf(0.0))
mistake("Method", Policy, "@staticmethod", choose=lambda self, run, bin_, p: 0)
mistake("Empty", Policy, "must define `choose`")
mistake(
    "NanBonus",
    IndexPolicy,
    "bonus returned NaN",
    clock=lambda n, p: n,
    bonus=lambda n, count, root, p: math.sqrt(math.log(count / n)),
)
mistake(
    "NanConstant",
    FUCB,
    "clock returned NaN",
    constants=lambda self, *_: {"lipschitz": math.nan, "half_beta": 2},
)

_SQUARES = {"terms": lambda y, p: (y, y * y)}
mistake("OneTerm", SumFunctional, "two numbers", terms=lambda y, p: y)
mistake(
    "Sharpe", SumFunctional, "infinity", finish=lambda a, b, p: a / math.sqrt(b - a * a), **_SQUARES
)
mistake("Asserts", SumFunctional, "AssertionError: no spread", finish=_needs_spread, **_SQUARES)
mistake("PastTheEnd", Functional, "IndexError", weighted=lambda y, w, size, total, p: y[size])
mistake(
    "HelperPastTheEnd",
    Functional,
    "IndexError",
    weighted=lambda y, w, size, total, p: _item(y, size),
)
mistake(
    "Falling",
    OrderFunctional,
    "never decrease",
    transform=lambda y, p: -y,
    formula=lambda law, p: 0.0,
)
mistake(
    "Jittered",
    SumFunctional,
    "constants gave two",
    constants=lambda self, *_: {"a": random.random()},
    **_SQUARES,
)

_POWER = {"unit_cdf": lambda self, z, theta: z ** (1 + theta)}
mistake(
    "Wide",
    Family,
    r"unit_draw must return values in \[0, 1\]",
    unit_draw=lambda self, theta, rng: rng.normal(theta),
    **_POWER,
)
mistake(
    "Inverted",
    Family,
    "do not follow its cdf",
    unit_draw=lambda self, theta, rng: rng.random(theta.shape) ** (1 + theta),
    **_POWER,
)
mistake(
    "Forgetful",
    Family,
    "two results",
    unit_draw=lambda self, theta, rng: stats.powerlaw.rvs(1 + theta),
    **_POWER,
)
mistake(
    "Density",
    Family,
    "unit_cdf must",
    unit_draw=lambda self, theta, rng: rng.random(theta.shape),
    unit_cdf=lambda self, z, theta: 1 - z,
)
mistake(
    "OneDraw",
    Line,
    "draw_ends must return",
    draw_ends=lambda self, size, rng: rng.random((2, 1)),
    end_cdfs=lambda self, z: (z, z * z),
)
mistake("Skewed", Covariates, "inverse", quantile=lambda self, shares: shares**2)

mistake("Unsorted", Partition, "ascend", axis=lambda self, *_: CutAxis([0.7, 0.3]))
mistake("Beyond", Partition, "ascend", axis=lambda self, *_: CutAxis([0.5, 1.5]))
mistake("NanCut", Partition, "ascend", axis=lambda self, *_: CutAxis([np.nan]))
mistake("Fractional", Partition, "whole number", axis=lambda self, *_: EvenAxis(2.5))
mistake("NoBins", Partition, "whole number", axis=lambda self, *_: EvenAxis(0))
mistake("BareCuts", Partition, "must return EvenAxis", axis=lambda self, *_: [0.5])

mistake("OneColumn", Scenario, "shape", theta=lambda self, x, setting: x[:, 0])
mistake(
    "Ranked",
    Scenario,
    "row of x alone",
    theta=lambda self, x, setting: np.c_[x, 1 - x] * x.mean() ** 8,
)
mistake(
    "RareNan",
    Scenario,
    "values from nan",
    theta=lambda self, x, setting: np.c_[x, 1 - x] * (math.nan if setting.n > 1000 else 1),
)
mistake(
    "FirstRow",
    Model,
    "row of x alone",
    support=(0, 1),
    laws=lambda self, x: [stats.norm(x[0, 0]), stats.norm()],
)
mistake(
    "Column",
    Model,
    r"shape \(16, 1\)",
    support=(0, 1),
    laws=lambda self, x: [stats.norm(x), stats.norm()],
)
mistake(
    "NoSpread",
    Model,
    "arm 1 parameters",
    support=(0, 1),
    laws=lambda self, x: [stats.norm(), stats.norm(0, x[:, 0] - 0.001)],
)
mistake(
    "Numbers",
    Model,
    "scipy.stats laws",
    support=(0, 1),
    laws=lambda self, x: [x[:, 0], 1 - x[:, 0]],
)


mistake(
    "Wrapped",
    Model,
    "do not follow its cdf for arm 0",
    support=(0, 9),
    laws=lambda self, x: [stats.vonmises(1, loc=3), stats.norm()],
)


def _rarely_unseeded(self, x, rng):
    self.seen = getattr(self, "seen", 0) + len(x)
    return (np.random.default_rng() if self.seen > 2000 else rng).integers(2, size=len(x))


def _holds_a_generator(self):
    self.rng = np.random.default_rng()


def python_mistake(name, complaint, assign, **members):
    mistake(name, PythonPolicy, complaint, assign=assign, block=100, **members)


python_mistake("Silent", "returned None", lambda self, x, rng: None)
python_mistake("Scalar", "for each row of x, 100 here", lambda self, x, rng: 0)
python_mistake("Third", "returned 2", lambda self, x, rng: rng.integers(3, size=len(x)))
python_mistake("Argmax", "made a NaN", lambda self, x, rng: (np.zeros((len(x), 2)) / 0).argmax(1))
python_mistake("Exits", "SystemExit", lambda self, x, rng: sys.exit(0))
python_mistake("Unset", r"\(line \d+\) raised AttributeError", lambda self, x, rng: self.counts)
python_mistake("Fresh", "ignores the seed", _rarely_unseeded)
python_mistake(
    "Global", "ignores the seed", lambda self, x, rng: GLOBAL_GENERATOR.integers(2, size=len(x))
)
python_mistake(
    "Holder", "is a generator", lambda self, x, rng: x[:, 0] > 0.5, __init__=_holds_a_generator
)


def group_of(cls):
    kinds = {Policy: "policy", Functional: "functional", Family: "family", Covariates: "covariates"}
    kinds[Partition] = "partition"
    return next((group for kind, group in kinds.items() if issubclass(cls, kind)), "scenario")
