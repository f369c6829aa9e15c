import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from fucbcore import Allocator, InvalidInput, partitions, policies
from fucbcore import functionals as fn
from fucbcore.compiled import calls, records
from tests.fucbcore import plain
from tests.fucbcore.test_policies import subjects


def new(partition=None, **keys):
    partition = partition or partitions.Cubic(d=2, per_axis=2)
    return Allocator(fn.GiniWelfare(), partition, 3, policies.Thompson(), **keys)


@pytest.mark.parametrize(
    ("call", "arguments", "named"),
    [
        ("assign", ([0.5, np.nan],), r"x\[1\]=nan"),
        ("assign", ([0.5, 1.01],), r"x\[1\]=1.01"),
        ("assign", ([0.5],), "d=2"),
        ("assign", (["0.5", "0.5"],), "numeric"),
        ("observe", ([0.5, 0.5], 3, 0.5), "arm=3"),
        ("observe", ([0.5, 0.5], -1, 0.5), "arm=-1"),
        ("observe", ([0.5, 0.5], 0, np.inf), "y=inf"),
        ("observe", ([0.5, 0.5], 0, None), "y=nan"),
        ("replay", ([[0.5, 0.5]] * 2, [[0, 0, 0], [0, 2, 0]]), r"ys\[1, 1\]=2"),
        ("replay", ([[0.5, 0.5]], [[0, 0]]), "ys.shape"),
        ("restore", ([{"event": "assign", "x": [0.5, 0.5], "arm": 2}],), "Entry 0"),
    ],
)
def test_bad_input_changes_nothing(call, arguments, named):
    (xs, ys), touched, untouched = subjects(0, 400, 3, d=2), new(), new()
    for allocator in (touched, untouched):
        allocator.replay(xs[:200], ys[:200])
    with pytest.raises(InvalidInput, match=named):
        getattr(touched, call)(*arguments)
    assert touched.log == untouched.log
    assert (
        touched.replay(xs[200:], ys[200:]).tolist() == untouched.replay(xs[200:], ys[200:]).tolist()
    )


@pytest.mark.parametrize(
    "partition", [partitions.Cubic(d=2, per_axis=2), partitions.Adaptive(d=2, doubt=4)]
)
def test_the_log_rebuilds_it_exactly(partition):
    (xs, ys), original = subjects(1, 900, 3, d=2), new(partition, seed=5, delay=3)
    original.replay(xs[:300], ys[:300])
    arms = [original.assign(x) for x in xs[300:350]]
    for subject in range(349, 310, -1):
        original.observe(xs[subject], arms[subject - 300], ys[subject, arms[subject - 300]])
    rebuilt = new(partition, seed=5, delay=3).restore(json.loads(json.dumps(original.log)))
    copied = pickle.loads(pickle.dumps(original))
    np.testing.assert_equal(rebuilt.bins(), original.bins())
    expected = original.replay(xs[350:], ys[350:]).tolist()
    assert (
        rebuilt.replay(xs[350:], ys[350:]).tolist()
        == copied.replay(xs[350:], ys[350:]).tolist()
        == expected
    )


@pytest.mark.parametrize("policy", [policies.FUCB(), policies.Thompson(), policies.Uniform()])
@pytest.mark.parametrize(
    "partition",
    [
        partitions.Cubic(d=2, per_axis=9),
        partitions.Cuts(points=[[0.3], [0.1, 0.8]]),
        partitions.Adaptive(d=2),
    ],
)
def test_bins_hold_every_observation_that_fell_in_them(policy, partition):
    (xs, ys), functional = subjects(2, 3000, 2, d=2), fn.Gini(min_mean=0.1)
    allocator = Allocator(functional, partition, 2, policy)
    chosen = allocator.replay(xs, ys)
    states = allocator.bins()
    assert len(states) > 3
    assert sum(np.prod(state.high - state.low) for state in states) == pytest.approx(1)
    for state in states:
        inside = ((xs >= state.low) & (xs < state.high)).all(axis=1)
        for arm in range(2):
            sample = ys[inside & (chosen == arm), arm]
            assert state.counts[arm] == sample.size
            if sample.size:
                assert state.estimates[arm] == pytest.approx(plain.value(functional, sample))


def test_adaptive_bins_are_finest_where_the_best_arm_changes():
    rng = np.random.default_rng(3)
    xs = rng.random((100_000, 1))
    ys = 1.0 * (rng.random((len(xs), 2)) < np.column_stack([np.full(len(xs), 0.3), xs[:, 0]]))
    allocator = Allocator(fn.Mean(), partitions.Adaptive(d=1), 2, policies.Thompson())
    allocator.replay(xs, ys)

    def side_at(x):
        return next(state.high[0] - state.low[0] for state in allocator.bins() if x < state.high[0])

    assert side_at(0.3) <= side_at(0.9) / 4


def test_adaptive_bins_do_not_split_subjects_that_are_alike():
    allocator = Allocator(fn.Mean(), partitions.Adaptive(d=2))
    allocator.replay(np.full((5000, 2), 0.4), np.full((5000, 2), 0.5))
    assert [state.counts.sum() for state in allocator.bins()] == [5000]


def test_the_documented_example(capsys, folder):
    page = (Path(__file__).parents[2] / "docs/guides/allocator.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert "41.5" in capsys.readouterr().out


class Wayward(policies.Policy):
    """Returns `arm` for a bin's fifth subject, or with arm = 0 asks for outcomes that it lacks."""

    arm: int

    @staticmethod
    def choose(run, bin_, p):
        if bin_.arrivals == 5 and p.arm == 0:
            calls.evaluate(run, records.room(run, 1), records.room(run, 1))
        return int(p.arm) if bin_.arrivals == 5 else 1

    def constants(self, functional, arms, per_bin):
        return {"arm": self.arm}


@pytest.mark.parametrize(("arm", "complaint"), [(2, "an arm from 0"), (-1, "an arm"), (0, "reads")])
def test_a_policys_mistake_is_an_error_that_changes_nothing(arm, complaint):
    allocator = Allocator(fn.Mean(), partitions.Cubic(d=1, per_axis=2), policy=Wayward(arm=arm))
    allocator.replay([0.1] * 3, np.ones((3, 2)))
    with pytest.raises(InvalidInput, match=f"Wayward.*{complaint}"):
        allocator.replay([0.9, 0.1, 0.1], np.ones((3, 2)))
    assert [state.counts.tolist() for state in allocator.bins()] == [[1, 2]]
    assert allocator.assign([0.1]) == 1 and len(pickle.loads(pickle.dumps(allocator)).log) == 4


def test_a_mistyped_reads_is_refused():
    class Mistyped(policies.Uniform):
        reads = "estimate"

    with pytest.raises(InvalidInput, match=r"reads='estimate' is not allowed.*estimates"):
        Mistyped()


def test_a_subject_on_a_cut_is_in_the_bin_above():
    allocator = Allocator(fn.Mean(), partitions.Cuts(d=1, points=[0.25, 0.5]))
    allocator.assign([0.25])
    assert [one.high.item() for one in allocator.bins()] == [0.5]


def test_an_adaptive_bin_splits_as_soon_as_its_lesser_arm_has_doubt_outcomes():
    allocator, counts = Allocator(fn.Mean(), partitions.Adaptive(d=1, doubt=3)), []
    for place, arm in zip(np.linspace(0.1, 0.9, 6), [0, 1] * 3, strict=True):
        allocator.observe([place], arm, 0.5)
        counts.append(len(allocator.bins()))
    assert counts == [1, 1, 1, 1, 1, 2]


def test_a_subject_who_withdraws_is_no_longer_pending():
    allocator = Allocator(fn.Mean(), partitions.Single())
    assert [allocator.assign([0.5], id=name) for name in "ab"] == [0, 1]
    allocator.withdraw("a")
    assert allocator.bins()[0].pending.tolist() == [0, 1]
