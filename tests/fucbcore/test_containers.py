"""Each container against a plain Python one. `exercise_*` also serve test_checked_mode.py."""

import collections

import numba
import numpy as np
import pytest

from fucbcore.compiled import bin_table, buffer, outcomes, queue, tree, window
from fucbcore.compiled.cache import OPTIONS
from fucbcore.compiled.records import Arm, BinTable, arm_of, release_arm
from fucbcore.compiled.structs import new, zeros

compiled = numba.njit(**OPTIONS)


@compiled
def _fill_buffer(held, sizes):
    is_aligned = True
    for size in sizes:
        first = held.length
        words = buffer.extend(held, size)
        for index in range(size):
            words[index] = first + index
        is_aligned &= held.start % 64 == 0
    values = buffer.as_floats(held).copy()
    buffer.release(held)
    return values, is_aligned


def exercise_buffer(rng):
    held = new(buffer.Buffer)
    for sizes in (np.ones(300, dtype=int), rng.integers(0, 500, 300)):
        values, is_aligned = _fill_buffer(held, sizes)
        assert is_aligned and values.tolist() == list(range(sizes.sum()))
        assert (held.length, held.block) == (0, 0)


@compiled
def _fill_tree(held, values, probes):
    before = [tree.insert(held, value) for value in values]
    below = [tree.at_most(held, probe) for probe in probes]
    ranked = [tree.select(held, float(rank)) for rank in range(len(values))]
    buffer.release(held.nodes)
    return np.array(before), np.array(below), np.array(ranked)


def exercise_tree(rng):
    size = 3000
    for values in (rng.integers(10**6, size=size), rng.integers(5, size=size), -np.arange(size)):
        values, held = values.astype(float), new(tree.Tree)
        probes, ascending = rng.choice(values, 50) + rng.integers(-1, 2, 50), np.sort(values)
        before, below, ranked = _fill_tree(held, values, probes)
        assert held.levels >= 2
        earlier = np.tril(values <= values[:, None], -1)
        assert ([earlier.sum(axis=1), earlier @ values] == before.T).all()
        assert ([(values <= probes[:, None]) @ w for w in (np.ones(size), values)] == below.T).all()
        assert ([ascending, ascending.cumsum() - ascending] == ranked.T).all()


@compiled
def _fill_table(table, keys):
    numbers = [bin_table.number_of(table, key, 3) for key in keys]
    for number in numbers:
        arm = arm_of(bin_table.bin_at(table, number), 2)
        arm.count += 1
        outcomes.append(arm, 0.5)
    counts = [arm_of(bin_table.bin_at(table, k), 2).count for k in range(table.bin_count)]
    bin_table.release(table)
    return numbers, counts


def exercise_bin_table(rng):
    for choices in (np.arange(700), rng.integers(2**62, size=700), np.arange(700) << 40):
        keys = rng.choice(choices, 3000)
        seen = collections.Counter(keys.tolist())
        numbers, counts = _fill_table(new(BinTable), keys)
        assert [list(seen)[number] for number in numbers] == keys.tolist()
        assert counts == list(seen.values())


@compiled
def _run_queue(held, pushes, x):
    popped, longest = [], 0
    for step in range(len(pushes)):
        if pushes[step]:
            queue.push(held, step, x[step], step % 3, step / 2)
        elif held.waiting:
            key, covariates, arm, outcome = queue.pop(held)
            popped.append((key, covariates.sum(), arm, outcome))
        longest = max(longest, held.entries.length)
    buffer.release(held.entries)
    return popped, longest


def exercise_queue(rng):
    for dimensions in (0, 3):
        pushes, x = rng.random(5000) < 0.48, rng.integers(99, size=(5000, dimensions)).astype(float)
        plain, expected, most = collections.deque(), [], 0
        for step, is_push in enumerate(pushes):
            if is_push:
                plain.append((step, x[step].sum(), step % 3, step / 2))
            elif plain:
                expected.append(plain.popleft())
            most = max(most, len(plain))
        popped, longest = _run_queue(new(queue.Queue), pushes, x)
        assert popped == expected and longest <= 2 * (most + 1) * (3 + dimensions)


@pytest.mark.parametrize(
    "exercise", [exercise_buffer, exercise_tree, exercise_bin_table, exercise_queue]
)
def test_a_container_does_what_a_plain_one_does(exercise):
    exercise(np.random.default_rng(0))


@compiled
def _medians(arms, values):
    arm, medians = arms[0], np.empty(len(values))
    for index in range(len(values)):
        window.add(arm.window, arm.tree, index + 1.0, values[index], (0.5, 0.5))
        medians[index] = tree.select(arm.tree, index // 2 - arm.window.piled_count)[0]
    piled = arm.window.pile.length
    release_arm(arm)
    return medians, piled


@pytest.mark.parametrize("drift", [0, 0.01])
def test_the_window_keeps_the_median_even_when_it_drifts(drift):
    values = np.random.default_rng(0).random(3000) + drift * np.arange(3000)
    medians, piled = _medians(zeros(Arm, 1), values)
    assert medians.tolist() == [np.sort(values[: k + 1])[k // 2] for k in range(3000)]
    assert piled > 1500 or drift


def test_outcomes_are_sorted_from_any_ordered_start():
    sort, rng = compiled(lambda *parts: outcomes.sort_values(*parts)), np.random.default_rng(0)
    for size in range(1, 70):
        values, in_order = rng.integers(20, size=size).astype(float), rng.integers(size + 1)
        values[:in_order].sort()
        expected = sorted(values)
        sort(values, in_order, np.empty(size - in_order))
        assert values.tolist() == expected
