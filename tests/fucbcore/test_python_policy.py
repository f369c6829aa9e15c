"""Policies in plain Python meet the subjects, and the delays, that compiled ones do."""

import collections
import math
import pickle

import numpy as np
import pytest

from fucbcore import Allocator, families, functionals, partitions, policies, scenarios
from fucbcore.engines.result import BLOCK
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Engine, Simulation


class PlainFUCB(policies.PythonPolicy):
    beta: float = 2 + math.sqrt(2)

    def start(self, task):
        self.task = task
        self.seen = collections.defaultdict(lambda: [[] for _ in range(task.arms)])
        self.given = collections.defaultdict(lambda: np.zeros(task.arms))

    def assign(self, x, rng):
        (key,), target = self.task.grid.locate(x), self.task.functional
        seen, given = self.seen[key], self.given[key]
        arm = given.argmin()
        if all(seen):
            width = target.lipschitz * math.sqrt(self.beta * math.log(given.sum() + 1) / 2)
            index = np.array([target.sign * target(y) + width / math.sqrt(len(y)) for y in seen])
            arm = np.argmax(index >= index.max() - 1e-12)
        given[arm] += 1
        return arm

    def learn(self, x, arms, y):
        for key, arm, outcome in zip(self.task.grid.locate(x), arms, y, strict=True):
            self.seen[key][arm].append(outcome)


def simulation(policy, functional=None, partition=None, **keys):
    population = Synthetic(
        functional=functional or functionals.Mean(),
        family=families.Beta(),
        scenario=scenarios.Crossing(),
        d=2,
        arms=3,
    )
    return Simulation(
        population=population,
        policy=policy,
        partition=partition or partitions.Cubic(per_axis=2),
        engine=Engine(kind="sequential"),
        **keys,
    )


def decisions(run, n):
    return np.concatenate([treated.arms for treated in run.follow(n, 0, 5)]).tolist()


@pytest.mark.parametrize(
    "setting",
    [
        {},
        {"functional": functionals.GiniWelfare(), "delay": 7, "batch": 5},
        {"functional": functionals.Variance(), "partition": partitions.Doubling()},
    ],
    ids=["mean", "late", "restarts"],
)
def test_fucb_in_plain_python_makes_the_compiled_decisions(setting):
    compiled = simulation(policies.FUCB(), **setting)
    assert decisions(simulation(PlainFUCB(), **setting), 1500) == decisions(compiled, 1500)
    assert decisions(simulation(PlainFUCB(beta=9), **setting), 1500) != decisions(compiled, 1500)
    assert simulation(PlainFUCB(), **setting).replicate(300, 1, 2) == compiled.replicate(300, 1, 2)


class Recorder(policies.PythonPolicy):
    block: int = 1000

    def start(self, task):
        self.assigned, self.told, self.waiting = 0, [], []

    def assign(self, x, rng):
        self.waiting.append((self.assigned, len(self.told)))
        self.assigned += len(x)
        x[:] = -1  # its own copy
        return rng.integers(3, size=len(x))

    def learn(self, x, arms, y):
        self.told += zip(x[:, 0], arms, y, strict=True)


@pytest.mark.parametrize(("delay", "batch"), [(0, 1), (2500, 300)])
def test_it_is_told_its_own_outcomes_in_order_and_on_time(delay, batch):
    run = simulation(Recorder(), partition=partitions.Adaptive(), delay=delay, batch=batch)
    blocks = list(run.follow(BLOCK + 4000, 0, 1))
    policy = blocks[-1].runner._policy
    truth = [
        (x[0], arm, y[arm])
        for subjects, arms, *_ in blocks
        for x, y, arm in zip(subjects.x, subjects.outcomes, arms, strict=True)
    ]
    assert policy.told == truth[: (len(truth) - delay) // batch * batch]
    assert all(told == max(done - delay, 0) // batch * batch for done, told in policy.waiting)
    assert not hasattr(run.policy, "told")


class Coin(policies.PythonPolicy):
    block = 64

    def __init__(self, chance):
        super().__init__()
        self.chance = chance

    def assign(self, x, rng):
        return rng.random(len(x)) < self.chance


class SameCoin(Coin):
    pass


def test_an_allocator_takes_one_with_its_own_init_and_survives_pickling():
    assert SameCoin(0.3).block == 64
    allocator = Allocator(functionals.Mean(), partitions.Single(d=1), policy=SameCoin(0.3))
    arms = allocator.replay(np.linspace(0, 1, 1000), np.ones((1000, 2)))
    assert abs(arms.mean() - 0.3) < 4 * math.sqrt(0.21 / 1000)
    allocator.observe([0.5], allocator.assign([0.5]), 1)
    copy = pickle.loads(pickle.dumps(allocator))
    assert [copy.assign([0.1]) for _ in range(20)] == [allocator.assign([0.1]) for _ in range(20)]
