"""The days of a real intake."""

import os
import signal

import numpy as np

from fucbcore import Allocator, InvalidInput, functionals, partitions, policies

DAYS, DAILY = 60, 8
ARMS = ["control", "cash", "training"]
COVARIATES = {"region": ["north", "south"], "age": (18, 70)}


def new(policy=None, partition=None, **keys):
    target, policy = functionals.CVaR(support=(0, 10)), policy or policies.Thompson()
    keys = {"explore": 0.2, "seed": 7, "covariates": COVARIATES} | keys
    return Allocator(target, partition or partitions.Adaptive(doubt=4), ARMS, policy, **keys)


def person(number):
    rng = np.random.default_rng(number)
    row = {"age": int(rng.integers(18, 71)), "region": ["north", "south"][rng.integers(2)]}
    wait = np.inf if rng.random() < 0.1 else rng.integers(1, 15)
    return row, number // DAILY + wait, round(10 * rng.random(), 2)


def work(allocator, day):
    for number in range(max(day - 15, 0) * DAILY, day * DAILY):
        _, due, y = person(number)
        if due == day and number != 200:
            allocator.observe(id=f"P{number}", y=y)
            if day == 20:
                allocator.observe(id=f"P{number}", y=y)
            if day == 30:
                allocator.correct(f"P{number}", y / 2)
    if day == 40:
        allocator.withdraw("P200")
        allocator.withdraw("P3")
    for number in range(day * DAILY, (day + 1) * DAILY):
        allocator.assign(person(number)[0], id=f"P{number}")


def run_day(path, day, dies=False):
    allocator = Allocator.open(path) if day else new()
    work(allocator, day)
    if dies:
        os.fsync = lambda file: (os.ftruncate(file, 1000), os.kill(os.getpid(), signal.SIGKILL))
    allocator.save(path)


def attempt_saves(path, journal, worker, has_ids, attempts):
    """Take one subject in each attempt, and note each attempt and each save that returns."""
    with open(journal, "a", buffering=1) as notes:
        for attempt in range(journal.read_text().count("tried"), attempts):
            print("tried", file=notes)
            id = f"{worker}-{attempt}" if has_ids else None
            if attempt % 2:
                with Allocator.editing(path) as allocator:
                    allocator.assign([0.5], id=id)
            else:
                allocator = Allocator.open(path)
                allocator.assign([0.5], id=id)
                try:
                    allocator.save(path)
                except InvalidInput:
                    continue
            print("saved", len(allocator.log) - 1, id, file=notes)
