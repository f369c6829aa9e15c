"""An allocator's file loses nothing, whoever else uses it, and a damaged one does not open."""

import copy
import json
import multiprocessing
import os
import pickle
import stat
import sys
import threading
import time

import numpy as np
import pytest

from fucbcore import Allocator, InvalidInput, partitions, policies
from fucbcore import functionals as fn
from tests.fucbcore import intake

WORKERS, ATTEMPTS = 4, 200


def new(**keys):
    return Allocator(fn.Mean(), partitions.Single(), **keys)


@pytest.fixture
def path(tmp_path):
    new().save(tmp_path / "trial.json")
    return tmp_path / "trial.json"


@pytest.mark.slow
@pytest.mark.parametrize("has_ids", [True, False], ids=["ids", "no ids"])
def test_every_save_that_returned_is_in_the_file(path, has_ids):
    processes, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    processes.set_forkserver_preload(["tests.fucbcore.warm_intake"])
    journals = [path.with_name(f"journal-{worker}") for worker in range(WORKERS)]

    def started(worker):
        arguments = path, journals[worker], worker, has_ids, ATTEMPTS
        process = processes.Process(target=intake.attempt_saves, args=arguments)
        process.start()
        return process

    workers, kills = [started(worker) for worker in range(WORKERS)], 0
    while alive := [number for number, worker in enumerate(workers) if worker.is_alive()]:
        time.sleep(rng.uniform(0.1, 0.6))
        if kills < 30:
            victim, kills = int(rng.choice(alive)), kills + 1
            workers[victim].kill()
            workers[victim].join()
            workers[victim] = started(victim)
    assert [worker.exitcode for worker in workers] == [0] * WORKERS and kills > 3

    lines = [line.split() for journal in journals for line in journal.read_text().splitlines()]
    saved = [(int(line[1]), line[2]) for line in lines if line[0] == "saved"]
    log = Allocator.open(path).log
    assert len(lines) - len(saved) == WORKERS * ATTEMPTS
    # Each save that returned has a place of its own. A killed one may be in the file as well.
    assert len({place for place, _ in saved}) == len(saved) >= WORKERS * ATTEMPTS / 2 - kills
    assert all(str(log[place].get("id")) == id for place, id in saved)
    assert len(saved) <= len(log) <= len(saved) + kills


@pytest.mark.parametrize(
    "call",
    [
        lambda one: one.assign([0.5]),
        lambda one: one.observe([0.5], 0, 1),
        lambda one: one.replay([[0.5]], [[1, 1]]),
    ],
    ids=["assign", "observe", "replay"],
)
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda one: new()], ids=["copy", "new"])
def test_the_same_call_on_two_copies_is_two_subjects(path, call, twin_of):
    first = Allocator.open(path)
    second = twin_of(first)
    for allocator in (first, second):
        call(allocator)
    first.save(path)
    with pytest.raises(InvalidInput, match="events that this allocator lacks"):
        second.save(path)
    for same in (first, pickle.loads(pickle.dumps(first)), new().restore(first.log)):
        same.save(path)
    with pytest.raises(InvalidInput, match="events that this allocator lacks"):
        second.save(path)


def test_the_same_id_on_two_copies_is_one_subject(path):
    for allocator in [Allocator.open(path), Allocator.open(path)]:
        allocator.assign([0.5], id="A")
        allocator.save(path)
    assert len(Allocator.open(path).log) == 1


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"seed": 987}, "seed"), ({"arms": 3}, "arms"), ({"policy": policies.FUCB(beta=5)}, "policy")],
)
def test_another_design_is_not_replaced_even_if_it_has_no_events(path, keys, said):
    new(**keys).save(path, overwrite=True)
    before = path.read_bytes()
    with pytest.raises(
        InvalidInput, match=f"another experiment, with a different `{said}`. [^9]*$"
    ):
        new().save(path)
    assert path.read_bytes() == before


def test_editing_saves_on_leaving_unless_the_block_fails(path):
    with Allocator.editing(path) as allocator:
        allocator.assign([0.5], id=1)
        allocator.save(path)
        allocator.assign([0.5], id=2)
    with pytest.raises(InvalidInput, match="was not saved"), Allocator.editing(path) as allocator:
        allocator.assign([0.5], id=3)
        allocator.assign([7], id=4)
    with pytest.raises(SystemExit), Allocator.editing(path) as allocator:
        allocator.assign([0.5], id=5)
        sys.exit()
    assert [event["id"] for event in Allocator.open(path).log] == [1, 2, 5]
    with pytest.raises(InvalidInput, match="cannot be read"), Allocator.editing(f"{path}x"):
        pass


def test_threads_and_links_take_turns_too(path):
    (link := path.with_name("link")).symlink_to(path)

    def work(name):
        for _ in range(15):
            with Allocator.editing(name) as allocator:
                allocator.assign([0.5])

    threads = [threading.Thread(target=work, args=[name]) for name in (path, link, path)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert len(Allocator.open(path).log) == 45 and link.is_symlink()


def test_a_team_keeps_its_access_and_the_folder_is_synced(path, monkeypatch):
    group = 4321 if os.geteuid() == 0 else max(os.getgroups())
    os.chown(path, -1, group)
    path.chmod(0o660)
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file)), fsync(file)))
    Allocator.open(path).save(path)
    assert (path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)) == (group, 0o660)
    assert [one.st_ino for one in synced] == [path.stat().st_ino, path.parent.stat().st_ino]
    assert path.with_name(".trial.json.lock").stat().st_mode & 0o060 == 0o060


def test_a_missing_folder_is_named_and_not_made(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere/a\.json"):
        new().save(tmp_path / "nowhere/a.json")
    assert not list(tmp_path.iterdir())


def event(number, **changes):
    return lambda content: content["events"][number].update(changes)


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (event(1, id="7"), "id='7' .* no earlier subject"),
        (event(1, id=[1]), r"id=\[1\]"),
        (event(1, y=0.5), "y=0.5 .* null"),
        (event(2, y=10**400), r"y=10+ \.\.\. 0+ is not allowed"),
        (event(0, x=[10**400]), "x="),
        (event(0, time=3), "time=3"),
        (event(0, probability=1e-4), "probability=0.0001 .* at least 0.25 and at most 0.75"),
        (lambda content: content["design"].update(explore=0), "null, as explore is 0"),
        (lambda content: [event(k, mark="twin")(content) for k in (0, 1)], "Entry 1 .* repeats"),
        (event(2, event="correct"), "no outcome to correct"),
        (event(3, event="observe"), "has an outcome already"),
        (event(3, id=None), "id=null"),
        (event(3, event="withdraw"), "y=0.25 .* null"),
        (lambda content: content["events"][0].pop("arm"), "it has no 'arm'"),
        (lambda content: content["events"].__setitem__(1, 5), "entry 1 .* not an event"),
        (lambda content: content["design"].pop("seed"), "lacks its `seed`"),
        (lambda content: content["design"].update(sead=1), "unknown key 'sead'"),
        (lambda content: content["design"].update(policy="fucb"), "lacks its `policy`"),
        (lambda content: content.update(d=None), "d=null"),
        (lambda content: content.update(columns="ab"), "columns='ab'"),
    ],
)
def test_what_no_allocator_could_have_written_is_refused(tmp_path, damage, said):
    allocator, path = new(explore=0.5), tmp_path / "a"
    for id in (7, 8):
        allocator.assign([0.5], id=id)
    allocator.observe(id=7, y=1)
    allocator.correct(7, 0.25)
    allocator.save(path)
    damage(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    with pytest.raises(InvalidInput, match=said):
        Allocator.open(path)


def test_a_log_that_repeats_a_subject_is_refused():
    allocator = new()
    allocator.assign([0.5], id=1)
    with pytest.raises(InvalidInput, match=r"Entry 1 .* repeats"):
        new().restore(allocator.log * 2)
