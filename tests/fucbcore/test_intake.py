"""An allocator in real use: names, ids, corrections and its file."""

import json
import multiprocessing
import pickle
import signal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fucbcore import Allocator, InvalidInput, partitions, policies
from fucbcore import functionals as fn
from tests.fucbcore import intake
from tests.fucbcore.test_python_policy import SameCoin

ANN = {"age": 30, "region": "south"}


def worked(days, *arguments, **keys):
    allocator = intake.new(*arguments, **keys)
    for day in range(days):
        intake.work(allocator, day)
    return allocator


@pytest.mark.slow
def test_sixty_days_in_sixty_processes_equal_an_unbroken_run(tmp_path):
    unbroken, path = worked(intake.DAYS), tmp_path / "trial.json"
    processes = multiprocessing.get_context("forkserver")  # each day's starts with no state
    processes.set_forkserver_preload(["tests.fucbcore.warm_intake"])

    def run(day, dies=False):
        process = processes.Process(target=intake.run_day, args=(path, day, dies))
        process.start()
        process.join()
        return process.exitcode

    for day in range(intake.DAYS):
        if day == 33:
            before = path.read_bytes()
            assert run(day, dies=True) == -signal.SIGKILL and path.read_bytes() == before
        assert run(day) == 0
    reopened = Allocator.open(path)
    assert reopened.log == unbroken.log and reopened.analyse().arms == unbroken.analyse().arms
    assert {event["event"] for event in reopened.log} == {
        "assign",
        "observe",
        "correct",
        "withdraw",
    }
    np.testing.assert_equal(reopened.bins(), unbroken.bins())
    rows = pl.DataFrame(reopened.subjects())
    counts = np.sum(
        [[state.counts.sum(), state.pending.sum()] for state in reopened.bins()], axis=0
    )
    assert counts.tolist() == [(rows["status"] == one).sum() for one in ("observed", "awaited")]
    assert rows["assigned"].null_count() == 0 and rows["probability"].min() >= 0.2 / 3 - 1e-12


@pytest.mark.parametrize(
    "parts",
    [
        (policies.FUCB(), partitions.Cubic(per_axis=2)),
        (policies.Regression(refresh=1), partitions.Single()),
    ],
    ids=["fucb", "regression"],
)
def test_a_file_a_log_and_a_pickle_all_go_on_alike(parts, tmp_path):
    original = worked(31, *parts)
    rows = [intake.person(number)[0] for number in range(900, 920)]
    original.replay(pl.DataFrame(rows), np.full((20, 3), 2.5))
    original.save(tmp_path / "a")
    restored = intake.new(*parts).restore(json.loads(json.dumps(original.log)))
    copies = [Allocator.open(tmp_path / "a"), pickle.loads(pickle.dumps(original)), restored]
    for allocator in (original, *copies):
        for day in range(31, 42):
            intake.work(allocator, day)
    assert all(copy.log == original.log for copy in copies)


def test_a_correction_counts_as_if_it_had_been_entered_rightly():
    allocator = Allocator(fn.Mean(), partitions.Single(), explore=0.5)
    arms = np.array([allocator.assign([0.5], id=number) for number in range(40)])
    for number in range(40):
        allocator.observe(id=number, y=1)
    allocator.correct(0, 0.25)
    allocator.correct(1, None)
    allocator.withdraw(2)
    y, (state,) = np.array([0.25, np.nan, np.nan] + [1] * 37), allocator.bins()
    assert state.estimates == pytest.approx([np.nanmean(y[arms == arm]) for arm in (0, 1)])
    assert state.pending.tolist() == np.eye(2)[arms[1]].tolist() and state.counts.sum() == 38
    found = allocator.analyse()
    assert (found.subjects, found.awaited, found.withdrawn) == (39, 1, 1)
    allocator.observe(id="1", y=0)
    assert allocator.assign([0.5], id=1.0) == arms[1] and allocator.analyse().awaited == 0


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda a: a.assign({"age": 71, "region": "north"}), "age=71 .* at most 70"),
        (lambda a: a.assign({"age": None, "region": "north"}), "age=null"),
        (lambda a: a.assign({"age": 30, "region": "North"}), "region='North' .* 'north', 'south'"),
        (lambda a: a.assign({"age": 30}), "has 'region'"),
        (lambda a: a.assign([0.5, 0.5]), "a dict"),
        (lambda a: a.assign(ANN | {"age": 31}, id="A"), "id='A' was assigned with that"),
        (lambda a: a.assign(ANN, id=float("nan")), "id=nan"),
        (lambda a: a.observe(id="A", y=2), r"already has the outcome 1.0.*correct\('A', 2.0\)"),
        (lambda a: a.observe(id="a", y=2), "id='a'"),
        (lambda a: a.observe(ANN, a.assign(ANN, id="A"), 1), "with its id"),
        (lambda a: a.observe(ANN, 0, 1), "arm=0 .* 'control'"),
        (lambda a: a.observe(id="C", y=1), "withdrawn"),
        (lambda a: a.correct("A", 11), "y=11"),
        (lambda a: a.correct("B", 1), "no outcome to correct"),
        (lambda a: a.restore([a.log[0] | {"probability": 0.9}]), "explore"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, said):
    allocator = intake.new()
    for name in "ABC":
        allocator.assign(ANN, id=name)
    allocator.observe(id="A", y=1)
    allocator.withdraw("C")
    before = allocator.log
    with pytest.raises(InvalidInput, match=said):
        call(allocator)
    assert allocator.log == before


def test_every_kind_of_row_is_read_by_name():
    frame = pd.DataFrame([{"note": "", "region": "south", "age": 30}])
    table, allocator = pl.DataFrame(frame.to_dict("list")), intake.new()
    for row in (frame, frame.iloc[0], next(frame.itertuples()), table, table.row(0, named=True)):
        assert allocator.assign(row) in intake.ARMS
    assert [event["x"] for event in allocator.log] == [ANN] * 5


def test_undeclared_columns_keep_the_order_of_the_first_row():
    allocator = Allocator(fn.Mean(), partitions.Cubic(d=2, per_axis=2))
    allocator.assign(pd.Series({"a": 0.1, "b": 0.9}))
    allocator = pickle.loads(pickle.dumps(allocator))
    allocator.assign(pd.Series({"b": 0.9, "a": 0.1}))
    allocator.replay(pl.DataFrame({"b": [0.9], "a": [0.1]}), [[0, 0]])
    assert [event["x"] for event in allocator.log] == [[0.1, 0.9]] * 3


def test_adaptive_bins_count_all_who_are_awaited():
    rng = np.random.default_rng(0)
    allocator = Allocator(fn.Mean(), partitions.Adaptive(d=1), delay=30)
    xs = [1.0, *rng.random(199)]
    arms = np.array([allocator.assign([x]) for x in xs])
    later = rng.random(2000)
    arms = np.append(arms, allocator.replay(later, rng.random((2000, 2)))[-30:])
    xs, states = np.append(xs, later[-30:]), allocator.bins()
    edges = [0, *(state.high[0] for state in states)]
    expected = [np.histogram(xs[arms == arm], edges)[0] for arm in (0, 1)]
    assert len(states) > 4 and np.array_equal(
        [one.pending for one in states], np.transpose(expected)
    )


def test_the_rule_and_groups_are_in_the_users_words():
    rng, mean = np.random.default_rng(0), fn.Mean(support=(0, 10))
    allocator = Allocator(
        mean, partitions.Single(), intake.ARMS, explore=0.5, covariates=intake.COVARIATES
    )
    people = pl.DataFrame(
        {"age": rng.integers(18, 71, 1500), "region": rng.choice(["north", "south"], 1500)}
    )
    gains = {
        "training": 6.0 * (people["age"] < 40),
        "control": np.full(1500, 3.0),
        "cash": np.zeros(1500),
    }
    allocator.replay(people, pl.DataFrame(gains) + 1)
    found = allocator.analyse("region")
    assert [one[:2] for one in found.rule] == [("age >= 40", "control"), ("age < 40", "training")]
    assert found.groups["south"].arms["cash"].value == pytest.approx(1)


def test_a_file_opens_though_this_release_would_choose_otherwise(tmp_path):
    original, path = worked(20), tmp_path / "a"
    original.save(path)
    path.write_text(path.read_text().replace('"seed": 7', '"seed": 8'))
    reopened = Allocator.open(path)
    assert reopened.log == original.log
    np.testing.assert_equal(reopened.bins(), original.bins())


def test_saving_never_loses_events_or_opens_up_a_file(tmp_path):
    path = tmp_path / "a"
    worked(2).save(path)
    path.chmod(0o600)
    with pytest.raises(InvalidInput, match="events that this allocator lacks"):
        worked(1).save(path)
    worked(1).save(path, overwrite=True)
    assert len(Allocator.open(path).log) == intake.DAILY and path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('format": 1', 'format": 2', "format version 2"),
        ("\n]}", "", "damaged"),
        ('"event_count": 8', '"event_count": 9', "damaged"),
        ('"Thompson"', '"os:system"', "cannot be made"),
        ('"probability": 0.', '"probability": -0.', "Entry 0"),
    ],
)
def test_a_damaged_file_is_refused(old, new, said, tmp_path):
    worked(1).save(path := tmp_path / "a")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InvalidInput, match=said):
        Allocator.open(path)


def test_a_part_that_no_file_can_hold_is_asked_for(tmp_path):
    original = Allocator(fn.Mean(), partitions.Single(), policy=SameCoin(0.3))
    original.assign([0.5])
    original.save(path := tmp_path / "a")
    with pytest.raises(InvalidInput, match=r"open\(path, policy="):
        Allocator.open(path)
    with pytest.raises(InvalidInput, match="was saved as"):
        Allocator.open(path, policy=policies.FUCB())
    assert Allocator.open(path, policy=SameCoin(0.3)).log == original.log
