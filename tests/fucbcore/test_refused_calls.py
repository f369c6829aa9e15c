"""After a refused call, an allocator is the same as a twin that never had it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from fucbcore import Allocator, InvalidInput, partitions, policies
from fucbcore import functionals as fn

UNLUCKY = 0.125


class Touchy(policies.PythonPolicy):
    """It draws, and fails on one outcome after it has already counted it."""

    def start(self, task):
        self.totals = np.zeros(task.arms)

    def assign(self, x, rng):
        return [np.argmax(self.totals * x[0, 0] + rng.random(len(self.totals)))]

    def learn(self, x, arms, y):
        np.add.at(self.totals, arms, y)
        if UNLUCKY in y:
            raise InvalidInput("unlucky")


DESIGNS = {
    "fucb": lambda: Allocator(fn.Mean(), partitions.Cubic(d=2, per_axis=2), delay=2),
    "thompson": lambda: Allocator(
        fn.CVaR(), partitions.Adaptive(d=2, doubt=4), policy=policies.Thompson(), explore=0.3
    ),
    "any d": lambda: Allocator(fn.Mean(), partitions.Single(), explore=0.3, batch=3),
    "python": lambda: Allocator(fn.Mean(), partitions.Single(), policy=Touchy(), explore=0.1),
}


def random_call(rng):
    def pick(good, bad):
        choices = bad if rng.random() < 0.15 else good
        return choices[rng.integers(len(choices))]

    a, b = rng.choice([0.1, 0.6, 0.9], 2)
    rows = [[a, b], pd.Series({"a": a, "b": b}), pd.Series({"b": b, "a": a})]
    x = pick(rows, [[a, 2], [a, np.nan], [[a, b]], "x", {"a": a}, [a, 10**400], [a, b, a]])
    y = pick([0.0, 0.5, 1.0, UNLUCKY], [2, np.nan, None, "1", [1, 0], 10**400])
    id, arm = pick([0, 1, 2, "2", 3, 4], ["", 1.5, True, 10**5000]), pick([0, 1], [2, "a", None])
    xs = pd.DataFrame(rng.random((3, 2)), columns=pick([["a", "b"], ["b", "a"]], [["b", "a"]]))
    ys = pick(
        [rng.random((3, 2)), [[1, 1], [UNLUCKY] * 2, [0, 0]]], [[[1, 1]], np.ones((3, 2)) * 2]
    )
    calls = [
        lambda one: one.assign(x),
        lambda one: one.assign(x, id=id),
        lambda one: one.observe(x, arm, y),
        lambda one: one.observe(x, arm, y, id=id),
        lambda one: one.observe(id=id, y=y),
        lambda one: one.correct(id, y),
        lambda one: one.withdraw(id),
        lambda one: one.replay(xs, ys).tolist(),
        lambda one: one.restore([*one.log, {"event": "observe"}]),
    ]
    return calls[rng.choice(len(calls), p=np.array([3, 4, 4, 2, 3, 2, 0.5, 1, 0.5]) / 20)]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_refused_call_leaves_no_trace(design):
    refused = 0
    for seed in range(40):
        rng, allocator, twin = np.random.default_rng(seed), DESIGNS[design](), DESIGNS[design]()
        for _ in range(40):
            call = random_call(rng)
            try:
                result = call(allocator)
            except InvalidInput:
                refused += 1
            else:
                assert call(twin) == result
            assert allocator.log == twin.log
        np.testing.assert_equal(allocator.bins(), twin.bins())
        reopened = pickle.loads(pickle.dumps(allocator))
        x = np.full(len(twin.log[0]["x"]), 0.6)
        arms = [[one.assign(x) for _ in range(12)] for one in (allocator, twin, reopened)]
        assert arms[0] == arms[1] == arms[2]
    assert 400 < refused < 1200
