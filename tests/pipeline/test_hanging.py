"""Code that never ends: it is named, stopped by the limit or a signal, and spares other cells."""

import re
import signal
import subprocess
import sys
import threading
import time

import pytest

import fucb
from dashboards import load
from pipeline.run import time_limit
from pipeline.support.stopwatch import Reading, Stopwatch, watched
from tests.commands import finish, is_alive, pieces, regrets, run, start, tables, wait_until
from tests.pipeline.test_ray import LONG

pytestmark = pytest.mark.usefixtures("folder")
SMALL = "functional=mean family=bernoulli horizons=[300,1000] replications=3"
QUIET = "report=false tracking=false"
LIMIT = "limits.replication_hours=0.001"  # 3.6 s
HANGING = """
import time
from pathlib import Path
import numba
import numpy as np
from fucb.functionals import SumFunctional
from fucb.policies import Policy, PythonPolicy

class Sleeps(PythonPolicy):
    def assign(self, x, rng):
        time.sleep(1e6)

    def learn(self, x, arms, y):
        pass

@numba.njit("f8(f8)")
def spin(x):
    while x < 2:
        x = np.sin(x)
    return x

class HoldsTheLock(Sleeps):
    def assign(self, x, rng):
        spin(0.5)

class Loops(Policy):
    @staticmethod
    def choose(run, bin, p):
        x = 0.5
        while x < 2:
            x = np.sin(x)
        return int(x)

class LoopingTerms(SumFunctional):
    @staticmethod
    def terms(y, p):
        while y < 2:
            y = np.sin(y)
        return y, 0.0

    @staticmethod
    def from_means(first, second, p):
        return first
"""


@pytest.fixture
def own(folder):
    (folder / "hanging.py").write_text(HANGING)
    for group, names in (("policy", "Sleeps HoldsTheLock Loops"), ("functional", "LoopingTerms")):
        (folder / "own" / group).mkdir(parents=True)
        for name in names.split():
            (folder / "own" / group / f"{name}.yaml").write_text(f"_target_: hanging.{name}\n")
    return f"-m -cd own {SMALL} {QUIET}"


def test_work_is_named_once_when_overdue_and_only_a_single_step_meets_the_limit(capsys):
    limit = time_limit.TimeLimit(0.01)
    limit.judge("d=1", "its start", 2, Reading(100, 34, 34))
    assert not capsys.readouterr().err
    for _ in range(2):
        limit.judge("d=1", "its start", 2, Reading(100, 500, 35))
    assert capsys.readouterr().err.count("cell d=1 has run for 8 min") == 1
    limit.judge("d=1", "its summary", 2, Reading(None, 49, 49))  # which is no replication
    with pytest.raises(time_limit.OutOfTime, match="at n = 100 was stopped after 36 s"):
        limit.judge("d=1", "its start", 2, Reading(100, 37, 37))


def test_compiling_takes_none_of_the_time_and_abandoned_python_stops():
    import numba

    stopwatch, before = Stopwatch(), time.monotonic()
    watched(lambda: numba.njit(lambda x: sorted([x, 2 * x]))(1.0), stopwatch, lambda _: None)
    assert stopwatch.reading.seconds < (time.monotonic() - before) / 2

    def stubborn():
        threads.append(threading.current_thread())
        while True:
            time.sleep(0.01)

    threads = []
    with pytest.raises(ZeroDivisionError):
        watched(stubborn, Stopwatch(), lambda _: 1 / 0)
    wait_until(lambda: not threads[0].is_alive(), seconds=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "policies"), [("auto", "Sleeps,Loops,HoldsTheLock"), ("serial", "Sleeps,Loops")]
)
def test_a_cell_that_hangs_fails_by_name_and_the_others_are_reported(own, backend, policies):
    _, err = run(f"{own} policy={policies},fucb backend={backend} {LIMIT}", code=1)
    for name in policies.split(","):
        failure = (
            rf"the cell policy={name}\b.* failed: a replication at n = 300 was stopped after 4"
        )
        assert re.search(failure + rf".*{LIMIT}.*{name}", err), err
    assert regrets(load()) == regrets(tables(f"{SMALL} engine=sequential output=alone"))


@pytest.mark.slow
def test_a_formula_that_hangs_in_the_checks_fails_only_its_cell(own):
    _, err = run(f"{own} functional=LoopingTerms,mean policy=thompson {LIMIT}", code=1)
    assert "functional=LoopingTerms failed: the check of its settings was stopped" in err
    assert load().exponents["functional"].to_list() == ["mean"]


@pytest.mark.slow
def test_many_quick_replications_in_one_task_do_not_add_up_to_the_limit():
    class Dozes(fucb.PythonPolicy):
        block = 1000

        def assign(self, x, rng):
            time.sleep(0.1)
            return [0] * len(x)

        def learn(self, x, arms, y):
            pass

    keys = {"report": False, "tracking": False, "limits": {"replication_hours": 0.0005}}
    found = fucb.sweep(policy=Dozes(), horizons=[100], replications=40, backend="serial", **keys)
    assert found.replications.height == 40


@pytest.mark.slow
def test_with_no_limit_a_hung_cell_is_named_and_the_others_run_meanwhile(own):
    sweep = start(f"{own} policy=Sleeps,fucb d=1,2 horizons=[300] replications=100")
    try:
        said = next(line for line in sweep.stderr if "Warning" in line)
        assert re.search(r"cell policy=Sleeps.* has run for .* replication at n = 300", said)
        wait_until(lambda: len({piece.parent for piece in pieces()}) == 2)
    finally:
        sweep.terminate()
    finish(sweep, code=143)


@pytest.mark.slow
def test_a_loop_that_holds_the_drivers_lock_is_named_too(own):
    sweep = start(f"{own} policy=HoldsTheLock,fucb horizons=[300]")
    try:
        said = next(line for line in sweep.stderr if "Warning" in line)
    finally:
        sweep.kill()
    assert re.search(r"cell policy=HoldsTheLock.* is held up .* add backend=ray", said)
    finish(sweep, code=-signal.SIGKILL)


@pytest.mark.slow
def test_an_interrupted_debugging_run_shows_where_it_was(own, folder):
    (folder / "hanging.py").write_text(
        HANGING.replace("time.sleep(1e6)", "Path('asleep').touch() or time.sleep(1e6)")
    )
    sweep = start(f"{own} policy=Sleeps debug=true")
    wait_until((folder / "asleep").exists)
    sweep.send_signal(signal.SIGINT)
    assert re.search(r'hanging\.py", line \d+, in assign', sweep.communicate(timeout=30)[1])
    assert sweep.returncode == 130


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "ending", "code"),
    [
        ("policy=Loops", signal.SIGINT, 130),
        ("functional=LoopingTerms policy=thompson", signal.SIGTERM, 143),
        ("policy=HoldsTheLock", signal.SIGINT, -signal.SIGKILL),
        ("policy=HoldsTheLock backend=ray", signal.SIGTERM, 143),
    ],
)
def test_a_signal_ends_a_sweep_that_loops(own, keys, ending, code):
    def busy_seconds():
        members = [sweep, *sweep.children(recursive=True)]
        return max(member.cpu_times().user for member in members)

    sweep = start(f"{own} {keys}")
    try:
        wait_until(lambda: busy_seconds() > 10)
        children = sweep.children(recursive=True)
        sweep.send_signal(ending)
        sweep.wait(timeout=20)
    finally:
        if sweep.poll() is None:
            sweep.kill()
    assert sweep.stderr.read().count("the same command resumes it") == 1
    assert sweep.returncode == code
    wait_until(lambda: not any(map(is_alive, children)), seconds=20)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["raylet", "gcs_server"])
def test_the_death_of_the_local_ray_gives_one_line(victim):
    sweep = start(f"{LONG} backend=ray {QUIET}")
    wait_until(pieces)
    children = sweep.children(recursive=True)
    next(child for child in children if child.name() == victim).kill()
    before = time.monotonic()
    (line,) = (one for one in finish(sweep, 1)[1].splitlines() if one and "elapsed" not in one)
    assert re.fullmatch(r"Error: The local Ray has died.*the same command resumes it\.", line)
    assert time.monotonic() - before < 30
    wait_until(lambda: not any(map(is_alive, children)), seconds=20)


@pytest.mark.slow
def test_a_ray_that_has_moved_its_parts_is_not_started():
    script = (
        "from ray._private.node import Node; del Node.start_api_server\n"
        "import fucb.__main__; fucb.__main__.main()"
    )
    command = [sys.executable, "-c", script, "sweep", *f"{SMALL} {QUIET}".split()]
    ended = subprocess.run([*command, "backend=ray"], capture_output=True, text=True)
    assert ended.returncode == 1 and not pieces()
    assert re.fullmatch(r"Error: Ray .* has no .*start_api_server.*pip install.*\n", ended.stderr)
    ended = subprocess.run([*command, "backend.workers=2"], capture_output=True, text=True)
    assert ended.returncode == 0 and "runs on one core, without Ray" in ended.stderr
    assert regrets(load()) == regrets(tables(f"{SMALL} output=serial"))
