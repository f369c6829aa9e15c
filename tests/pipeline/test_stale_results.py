"""Nothing answers for code that has since changed: neither the store, nor what is compiled."""

import importlib
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from fucbcore import Allocator, families, partitions, policies
from fucbcore import functionals as fn
from fucbcore.plugins.fingerprints import fingerprint
from fucbcore.plugins.user_code import MOST_FILES_FOLLOWED
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Crossing
from pipeline.config import libraries as library_states
from tests.commands import ROOT, grid

SCALE, TABLE, FAVOURITE = 1.0, np.ones(2), 0
STUDY = """
import fucb, lab
from scipy import stats

class Mine(fucb.scenarios.Model):
    support = (-50, 50)

    def laws(self, x):
        return [stats.norm(0, 1), stats.norm(lab.effect(), 1)]

def regret():
    keys = {"backend": "serial", "report": False, "tracking": False, "replications": 1}
    found = fucb.sweep(scenario=Mine(), functional="mean", policy="uniform", horizons=[100], **keys)
    return found.curves["uniform_regret"].item()
"""
LAB = """
import pathlib
FACTOR, SIZE = 1, float(pathlib.Path(__file__).with_name("size.txt").read_text())

def effect():
    import lab_base
    return FACTOR * lab_base.EFFECT * SIZE
"""


@pytest.fixture
def libraries(folder, monkeypatch):
    """A lab's package with no version, which imports another."""
    home = folder / "site-packages"
    (home / "lab").mkdir(parents=True)
    for name, text in {
        "lab/__init__.py": LAB,
        "lab/size.txt": "1",
        "lab_base.py": "EFFECT = 1",
    }.items():
        (home / name).write_text(text)
    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield home
    for name in ("lab", "lab_base"):
        sys.modules.pop(name, None)


def test_a_library_that_changes_is_noticed(libraries, capsys):
    exec(STUDY, study := {"__name__": "__main__"})

    def regret_and_reuse():
        return round(study["regret"]()), "in the store already" in capsys.readouterr().out

    assert [regret_and_reuse() for _ in range(2)] == [(50, False), (50, True)]
    (libraries / "lab/size.txt").write_text("2")
    assert regret_and_reuse() == (50, False)
    importlib.reload(study["lab"])
    assert regret_and_reuse() == (100, False)
    study["lab"].FACTOR = 3
    assert regret_and_reuse() == (300, False)
    # What is loaded stays as it was until it is reloaded, and must not be stored for the new files.
    (libraries / "lab_base.py").write_text("EFFECT = 2")
    assert regret_and_reuse()[0] == 300
    importlib.reload(sys.modules["lab_base"])
    assert regret_and_reuse() == (600, False)


def in_a_new_process(libraries):
    keys = {"env": os.environ | {"PYTHONPATH": str(libraries)}, "text": True}
    out = subprocess.check_output([sys.executable, "-Bc", f"{STUDY}print(regret())"], **keys)
    return round(float(out.split()[-1])), "in the store already" in out


@pytest.mark.slow
def test_a_new_process_reuses_results_until_a_library_changes(libraries):
    assert [in_a_new_process(libraries) for _ in range(2)] == [(50, False), (50, True)]
    (libraries / "lab_base.py").write_text("EFFECT = 5")
    assert in_a_new_process(libraries) == (250, False)


def test_a_library_that_reads_a_file_is_not_reused(libraries, capsys):
    (libraries / "lab/__init__.py").write_text("def effect(): return float(open('size').read())")
    exec(STUDY, study := {"__name__": "__main__"})
    for size in (1, 2):
        (libraries.parent / "size").write_text(str(size))
        assert round(study["regret"]()) == 50 * size
    assert "uses open in the library lab" in capsys.readouterr().err


@pytest.mark.slow
def test_a_large_library_that_changes_once_it_is_loaded_spoils_no_later_run(libraries):
    for number in range(MOST_FILES_FOLLOWED):
        (libraries / f"lab/part_{number}.py").touch()
    exec(STUDY, study := {"__name__": "__main__"})
    (libraries / "lab/size.txt").write_text("2")
    assert round(study["regret"]()) == 50
    time.sleep(2)  # so that the next process is plainly younger than the files
    assert in_a_new_process(libraries) == (100, False)


def test_libraries_that_all_use_each_other_are_each_followed_once(libraries, monkeypatch):
    """There are 10^8 paths through these, and they also refer to every loaded module."""
    names = [f"ring_{number}" for number in range(12)]
    for name in names:
        text = f"import sys, {', '.join(names)}\nLOADED, SIZE = sys.modules, 1\n"
        (libraries / f"{name}.py").write_text(text)
    first, *_, last = map(importlib.import_module, names)
    try:
        before = fingerprint(first).digest
        monkeypatch.setitem(sys.modules, "ring_unrelated", None)
        assert before and fingerprint(first).digest == before
        last.SIZE = 2
        assert fingerprint(first).digest not in (None, before)
    finally:
        for name in names:
            del sys.modules[name]


def test_a_rivals_library_is_in_its_key():
    (plain, forest), _ = grid("functional=mean policy=uniform,forest horizons=[10]")
    assert (
        "sklearn" in forest.libraries.keys() - plain.libraries.keys() and plain.code != forest.code
    )


@pytest.mark.slow
def test_every_file_of_the_pipeline_is_in_the_key(folder):
    shutil.copytree(ROOT / "pipeline", folder / "pipeline", ignore=lambda *_: ["__pycache__"])

    def key():
        script = "from pipeline.config.plugins import code_hash; print(code_hash(()))"
        return subprocess.check_output([sys.executable, "-c", script], cwd=folder)

    before = key()
    with open(folder / "pipeline/trial/design/imbalance.py", "a") as file:
        file.write("EDITED = True\n")
    assert key() != before


class InFormula(fn.SumFunctional):
    @staticmethod
    def terms(y, p):
        return SCALE * TABLE[0] * y, 0.0


class InConstants(fn.SumFunctional):
    @staticmethod
    def terms(y, p):
        return p.scale * y, 0.0

    def constants(self, low, high):
        return {"scale": SCALE * TABLE[0]}


@pytest.mark.parametrize(
    "make",
    [
        InFormula,
        InConstants,
        lambda: fn.LFunctional(weight=lambda u: SCALE * TABLE[0]),
        lambda: fn.UFunctional(kernel=lambda x, y: SCALE * TABLE[0] * (x + y) / 2),
    ],
    ids=["formula", "constants", "weight", "kernel"],
)
def test_a_functional_follows_a_global_that_changes(make, monkeypatch):
    functional, family = make(), families.Bernoulli()

    def values():
        allocator = Allocator(functional, partitions.Single(), policy=policies.Uniform())
        allocator.observe([0.5], 0, 0.5)
        population = Synthetic(functional=functional, family=family, scenario=Crossing())
        by_law = functional.of_law(family.law(0.5)), population.curve(0.5)
        return [functional([0.25, 0.75]), allocator.bins()[0].estimates[0], *by_law]

    monkeypatch.setitem(globals(), "TABLE", np.ones(2))
    assert values() == pytest.approx([0.5] * 4)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert values() == pytest.approx([1] * 4)
    TABLE[0] = 3
    assert values() == pytest.approx([3] * 4)


def test_a_new_allocator_follows_a_policys_global_and_an_old_one_does_not(monkeypatch):
    class Fixed(policies.Policy):
        first_round = False

        @staticmethod
        def choose(run, bin_, p):
            return FAVOURITE

    policy = Fixed()
    old = Allocator(fn.Mean(), partitions.Single(), policy=policy)
    monkeypatch.setitem(globals(), "FAVOURITE", 1)
    new = Allocator(fn.Mean(), partitions.Single(), policy=policy)
    assert (old.assign([0.5]), new.assign([0.5])) == (0, 1)


def test_a_large_library_that_has_not_changed_is_known_by_its_files_alone(monkeypatch):
    monkeypatch.setattr(library_states, "MOST_FILES_FOLLOWED", 1)
    monkeypatch.setattr(library_states, "_loading_tokens", lambda library: [time.time_ns()])
    examined = library_states._examined.__wrapped__
    assert examined("pluggy") == examined("pluggy")
