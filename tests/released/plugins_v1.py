"""A plug-in of each kind, as written against the first release. Do not update it."""

import math

import numba
import numpy as np

from fucbcore import checks
from fucbcore.compiled import elementary, outcomes
from fucbcore.compiled.cache import SLOT, bind, inline, specialise
from fucbcore.compiled.memory import Pointer, Record, call_for_float, floats, record_at
from fucbcore.compiled.queries import at_most, lowest, mean, spread
from fucbcore.compiled.random import fill_exponential, next_uniform
from fucbcore.compiled.records import ARM, BIN, RUN, arm_of, scratch
from fucbcore.covariates import Covariates
from fucbcore.families import Family, Line
from fucbcore.functionals import Functional, OrderFunctional, SumFunctional
from fucbcore.functionals.base import VALUE
from fucbcore.grids import CutAxis
from fucbcore.partitions import Partition
from fucbcore.policies import IndexPolicy, Policy
from fucbcore.policies.base import beats, highest_score, least_used, load
from fucbcore.scenarios import Scenario


class RootMean(SumFunctional):
    shift: float = 0.5

    def validate(self):
        checks.number("shift", self.shift, above=0)

    @staticmethod
    def terms(y, p):
        return math.sqrt(y + p.shift), elementary.log(y + p.shift)

    @staticmethod
    def finish(first, second, p):
        return first + second

    def constants(self, low, high):
        return {"shift": self.shift}

    def proven_lipschitz(self):
        return 2.0


@inline
def _half(value):
    return value / 2


class Blend(OrderFunctional):
    @staticmethod
    def transform(y, p):
        return y * y

    @staticmethod
    def formula(law, p):
        return mean(law) - _half(spread(law)) + lowest(law, 0.3)[1] - at_most(law, 0.2)[0]

    def proven_lipschitz(self):
        return 4.0


class Scored(Functional):
    @staticmethod
    def weighted(values: Pointer, weights: Pointer, size: int, total: float, p: Record) -> float:
        points, result = floats(p.points), 0.0
        for index in range(size):
            result += weights[index] * points[min(int(values[index] * 4), 3)]
        return (result + np.sum(numba.carray(values, size) * numba.carray(weights, size))) / total

    def constants(self, low, high):
        return {"points": np.array([0.0, 0.5, 0.8, 1.0])}

    def proven_lipschitz(self):
        return 2.0


def middle_weight(share):
    return 6 * share * (1 - share)


def product_kernel(x, y):
    return x * y


class Power(Family):
    def unit_cdf(self, z, theta):
        return z ** (1 + 3 * theta)

    def unit_draw(self, theta, rng):
        return rng.random(theta.shape) ** (1 / (1 + 3 * theta))


class Halves(Line):
    def end_cdfs(self, z):
        return np.clip(2 * z, 0, 1), np.clip(2 * z - 1, 0, 1)

    def draw_ends(self, size, rng):
        draws = rng.random(size) / 2
        return draws, draws + 0.5


class Ramp(Scenario):
    def theta(self, x, setting):
        return np.column_stack([x[:, 0], 1 - x[:, 0]])

    def holder(self, setting):
        return 1.0

    def theta_margin(self, setting):
        return 1.0


class Rising(Covariates):
    def cdf(self, x):
        return (x + x * x) / 2

    def quantile(self, shares):
        return (np.sqrt(1 + 8 * shares) - 1) / 2

    @property
    def density_bounds(self):
        return 0.5, 1.5


class Thirds(Partition):
    def axis(self, column, n, space, gamma):
        return CutAxis([1 / 3, 2 / 3])


class Cooling(IndexPolicy):
    @staticmethod
    def clock(arrivals, p):
        return p.scale * arrivals**0.1

    @staticmethod
    def bonus(clock, count, root, p):
        return clock * root

    def constants(self, functional, arms, per_bin):
        return {"scale": functional.lipschitz}


class Greedy(Policy):
    chance: float = 0.1

    @staticmethod
    def choose(run, bin_, p):
        bin_.memo += 1
        if next_uniform(run) < p.chance or bin_.memo % 50 == 0:
            return least_used(run, bin_)
        chosen, best = 0, -math.inf
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            value = arm.estimate + 0.1 * arm.root + (arm.first + arm.second) / load(arm) / 100
            if index == 0 or beats(value, best):
                chosen, best = index, value
        return chosen

    def constants(self, functional, arms, per_bin):
        return {"chance": self.chance}


class Bootstrap(Policy):
    reads = "outcomes"

    @staticmethod
    def choose(run, bin_, p):
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            outcomes.sort(run, arm)
            size = int(arm.count) + 2
            floats(arm.store)[0], floats(arm.store)[size - 1] = 0.0, 1.0
            weights = scratch(run, size)
            fill_exponential(run, weights, size)
            arm.score = call_for_float(run.value, (run.functional, arm.store, weights, size))
            run.failed |= not math.isfinite(arm.score)
        return highest_score(run, bin_)


LAYOUT = SLOT


def _update_top(constants, address, outcome):
    p, arm = record_at(constants, LAYOUT), record_at(address, ARM)
    arm.first += outcome**p.power
    return arm.first / arm.count


def _value_top(constants, values, weights, size):
    p, total, result = record_at(constants, LAYOUT), 0.0, 0.0
    for index in range(size):
        total += floats(weights)[index]
        result += floats(weights)[index] * floats(values)[index] ** p.power
    return result / total


class Templated(Functional):
    def constants(self, low, high):
        return {"power": 3}

    def proven_lipschitz(self):
        return 1.0

    def bind_update(self, constants):
        return bind(_update_top, LAYOUT=constants.layout)

    def compile_value(self, constants):
        return specialise(_value_top, VALUE, LAYOUT=constants.layout)


def _in_turn(run_address, bin_address):
    return int(record_at(bin_address, BIN).arrivals) % record_at(run_address, RUN).arms


class InTurn(Policy):
    def bind_choose(self, constants):
        return bind(_in_turn)
