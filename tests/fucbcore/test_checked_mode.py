"""FUCB_CHECKED=1 must catch the mistakes that are planted here in a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest

from fucbcore.compiled.cache import PACKAGE

SCRIPT = """
import numpy as np
from fucbcore.compiled import ledger
from tests.fucbcore import test_containers

test_containers.exercise_{}(np.random.default_rng(0))
assert not (problems := ledger.problems()), problems
"""
MISTAKES = {
    "buffer, grown too late": (
        "buffer", "length > buffer.capacity:", "length > buffer.capacity + 1:", "IndexError"
    ),
    "buffer, a word short": (
        "buffer", "capacity * WORD + CACHE_LINE", "(capacity - 1) * WORD", "past its end"
    ),
    "tree": ("tree", "range(SPAN - 1, position", "range(SPAN, position", "IndexError"),
    "table of bins": (
        "bin_table", "return table.bin_count - 1", "return table.bin_count", "IndexError"
    ),
    "queue": ("queue", "queue.head, kept))", "queue.head, kept + 1))", "IndexError"),
    "a leak": (
        "bin_table", "range(bin_.arm_count)", "range(bin_.arm_count - 1)", "leaked"
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", MISTAKES)
def test_an_off_by_one_is_caught(name, tmp_path):
    container, right, wrong, complaint = MISTAKES[name]
    shutil.copytree(PACKAGE, tmp_path / "fucbcore", ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / f"fucbcore/compiled/{container}.py"
    assert source.read_text().count(right) == 1
    source.write_text(source.read_text().replace(right, wrong))
    checked = {"FUCB_CHECKED": "1", "PYTHONPATH": str(PACKAGE.parent)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(container)],
        cwd=tmp_path,
        env=os.environ | checked,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and complaint in done.stderr, done.stderr
