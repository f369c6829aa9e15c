"""A fingerprint changes with whatever the code's results depend on, and with nothing else."""

import subprocess
import sys

import pytest

from fucbcore.plugins.fingerprints import fingerprint
from tests.commands import ROOT

SOURCE = """
import functools, types
import numba, numpy as np
from scipy import stats
from fucbcore.scenarios import Model

SCALE, TABLE, NAMES, UNUSED = 1.5, np.arange(5000.0), {"a", "b", "c"}, 0
LAW, settings = stats.gamma(2.5), types.SimpleNamespace(shift=0.25)
helpers = types.ModuleType("my_helpers")
helpers.level = 0.125

@numba.njit
def compiled(x):
    return x * SCALE

@functools.cache
def cached(depth=3):
    return cached(depth - 1) if depth else TABLE[2500]

def adder(amount):
    return lambda x: x + amount

class Helper:
    rate = 0.75
    @property
    def twice(self):
        return 2 * self.rate

class Base(Model):
    def shifted(self, x):
        return ADD(x) + settings.shift + helpers.level + Helper().twice + len(NAMES)

ADD = functools.partial(adder(11))

class Mine(Base):
    support = (0, 9)
    size: float = 4
    def laws(self, x):
        return [stats.norm([compiled(v) for v in self.shifted(x)], cached()), LAW]  # two arms

mine = Mine(size=6)
"""


def of(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return fingerprint(scope["mine"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 1.5", "= 1.6"), ("size=6)", "size=6); TABLE[2500] = 0"), ('"c"', '"d"'),
        ("gamma(2.5)", "gamma(2.6)"), ("gamma", "lognorm"), ("0.25", "0.3"), ("0.125", "0.2"),
        ("x * SCALE", "x / SCALE"), ("depth=3", "depth=4"), ("adder(11)", "adder(12)"),
        ("0.75", "0.8"), ("2 * self", "3 * self"), ("(0, 9)", "(0, 8)"), ("size=6", "size=7"),
        ("stats.norm", "stats.laplace"),
    ],
)  # fmt: skip
def test_an_edit_changes_it(old, new):
    assert old in SOURCE
    assert len({of(SOURCE).digest, of(SOURCE.replace(old, new)).digest, None}) == 3


def test_comments_other_globals_and_a_new_process_do_not():
    edited = "\n\n" + SOURCE.replace("two arms", "both").replace('"c"}, 0', '"c"}, 1')
    script = (
        f"{edited}\nfrom fucbcore.plugins.fingerprints import *\nprint(fingerprint(mine).digest)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.strip() == of(SOURCE).digest


@pytest.mark.parametrize(
    ("before", "expression"),
    [
        ("", "open('a').read()"),
        ("", "np.loadtxt('a')"),
        ("import os", "os.environ['A']"),
        ("from os import environ", "environ['A']"),
        ("from numpy import load as get", "get('a')"),
        ("import pathlib; FILE = pathlib.Path('a')", "FILE.stat()"),
        ("import ctypes", "ctypes.CDLL('a')"),
        ("", "globals()['SCALE']"),
        ("import threading; LOCK = threading.Lock()", "LOCK"),
    ],
)
def test_what_reaches_outside_memory_has_none(before, expression):
    found = of(before + SOURCE.replace("x * SCALE", expression))
    assert found.digest is None and found.obstacle
