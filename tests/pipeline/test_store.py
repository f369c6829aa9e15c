"""Resuming, and what goes wrong with disks."""

import os
import re
import resource
import shlex
import signal
import subprocess
import sys

import pytest

from dashboards import load
from fucbcore.compiled.cache import CHECKED
from pipeline.run import machine
from pipeline.run.plan import Plan
from pipeline.run.store import Store
from pipeline.support.errors import CommandError
from tests.commands import (
    IS_RUNNING,
    QUICK,
    grid,
    in_process,
    pieces,
    regrets,
    run,
    tables,
    write_documented_plugin,
    write_model,
)

pytestmark = pytest.mark.usefixtures("folder")


def plan_of(arguments):
    found, settings = grid(arguments)
    return Plan(found, Store(settings.output))


def pending(arguments):
    return [(work.cell.parameters["d"], *work.span) for work in plan_of(arguments).pending]


def test_only_what_is_new_is_computed():
    tables(QUICK)
    assert pending(f"{QUICK} replications=2") == []
    larger = f"{QUICK} replications=6 horizons=[1000,5000] d=1,2"
    assert pending(larger) == [
        (1, 1000, range(4, 6)),
        (1, 5000, range(6)),
        (2, 1000, range(6)),
        (2, 5000, range(6)),
    ]
    assert regrets(tables(larger)) == regrets(tables(f"{larger} output=fresh"))


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b"", lambda b: b[:90] + bytes([b[90] ^ 1]) + b[91:]]
)
def test_a_damaged_piece_is_reported_and_recomputed(damage, capsys):
    first = tables(QUICK)
    (piece,) = pieces()
    piece.write_bytes(damage(piece.read_bytes()))
    assert regrets(tables(QUICK)) == regrets(first)
    assert f"{piece.name} is damaged" in capsys.readouterr().err


def test_tasks_cover_the_work_evenly_and_longest_first():
    tasks = plan_of("d=1,3 replications=100").tasks(workers=8)
    work = [
        (task.cell.id, n, k)
        for task in tasks
        for n, replications in task.spans
        for k in replications
    ]
    assert len(work) == len(set(work)) == 2 * 11 * 100
    seconds = [task.seconds for task in tasks]
    assert seconds == sorted(seconds, reverse=True) and seconds[0] < 2 * seconds[len(seconds) // 2]
    assert len(plan_of("horizons=[1e9] replications=64").tasks(workers=64)) == 64


def test_a_full_disk_gives_a_clear_error_and_loses_nothing(folder):
    earlier = tables(QUICK)

    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    _, err = run(
        f"{QUICK} d=2 backend=serial report=false tracking=false", code=1, preexec_fn=fill_disk
    )
    assert "Earlier results are intact" in err
    assert regrets(load("results")) == regrets(earlier) and len(pieces()) == 1
    assert not list(folder.rglob("*.partial"))


def test_an_unwritable_output_is_refused(folder):
    (folder / "file").write_text("mine")
    with pytest.raises(CommandError, match=r"output=.*cannot be written to"):
        in_process(f"{QUICK} output=file/results")
    assert (folder / "file").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["serial", "ray"])
def test_a_failing_cell_is_named_and_the_others_finish(folder, backend):
    own = write_model(folder, f"assert setting.alpha != 0.25 or not {IS_RUNNING}, 'no such luck'")
    _, err = run(
        f"-m {own} {QUICK} alpha=0.25,0.5 backend={backend} report=false tracking=false", code=1
    )
    assert "alpha=0.25" in err and "no such luck" in err
    assert load("results").exponents["alpha"].to_list() == [0.5]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "150000 100000",
                "job/step/cpu.max": "max 100000",
                "memory.max": "12345",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/",
            {
                "cpu/job/cpu.cfs_quota_us": "100000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "12345",
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_control_groups_limit_cores_and_memory(folder, membership, files):
    for name, content in (files | {"membership": membership}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    assert machine.usable_cores(folder, folder / "membership") == 1
    assert machine.usable_memory(folder, folder / "membership") == 12345


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_affinity_limits_cores():
    one = {min(os.sched_getaffinity(0))}
    assert (
        "on 1 core."
        in run(f"{QUICK} dry_run=true", preexec_fn=lambda: os.sched_setaffinity(0, one))[0]
    )


@pytest.mark.slow
@pytest.mark.skipif(CHECKED, reason="the checked mode's own books would run out first")
def test_running_out_of_memory_names_the_cell_and_spares_the_others(folder):
    # Only the cell with d=3 has the limit, since starting and drawing need much address space.
    limit = (
        "import psutil, resource; "
        "Own.cap = getattr(Own, 'cap', psutil.Process().memory_info().data + 10**9); "
        f"is_tight = {IS_RUNNING} and setting.space.d == 3; "
        "resource.setrlimit(resource.RLIMIT_DATA, (Own.cap if is_tight else -1, -1))"
    )
    model = f"{write_model(folder, limit)} policy=uniform engine=sequential horizons=[1e7]"
    keys = "replications=1 d=3,1 partition.per_axis=1000 backend=serial report=false tracking=false"
    _, err = run(f"-m {model} {keys}", code=1)
    assert re.search(r"the cell d=3 .* failed: MemoryError: out of memory", err), err
    assert load("results").exponents["d"].to_list() == [1]


def test_traces_and_maps_are_tasks_and_are_stored():
    assert [task.inspection.table for task in plan_of(QUICK).inspections] == ["maps"]
    tables(QUICK)
    traced = plan_of(f"{QUICK} trace=true")
    assert [task.inspection.table for task in traced.inspections] == ["decisions", "bins"]
    assert not traced.pending
    assert tables(f"{QUICK} trace=true").tables["decisions"].height == 3000
    assert not plan_of(f"{QUICK} trace=true").inspections


@pytest.mark.slow
def test_the_documented_policy_learns_and_a_checked_run_reuses_nothing(folder):
    write_documented_plugin(folder)
    arguments = (
        "-cd my_conf policy=bootstrap horizons=[3000] backend=serial report=false tracking=false"
    )
    run(arguments, env=os.environ | {"FUCB_CHECKED": "0"})
    assert load("results").exponents["share_of_uniform"].item() < 0.7
    (stamp,) = folder.glob("results/store/*/release")
    asks = [sys.executable, "-c", "from pipeline.config.plugins import *; print(code_hash(()))"]
    plain, checked = (
        subprocess.check_output(asks, text=True, env=os.environ | {"FUCB_CHECKED": flag}).strip()
        for flag in "01"
    )
    assert stamp.read_text() == plain != checked


WITHOUT_POSIX = """
import os, signal, sys
import numba, polars, psutil, scipy.stats  # which take other paths on Windows
for name in "sysconf sched_getaffinity killpg getpgid setsid fork getuid geteuid uname".split():
    delattr(os, name)
for name in "SIGKILL SIGHUP SIGPIPE SIGQUIT SIGALRM SIGUSR1 SIGCHLD pthread_sigmask".split():
    delattr(signal, name)
import pipeline.ui
from pipeline.sweep import main
sys.exit(main([*sys.argv[1:], "dry_run=true"]) or main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_serial_sweep_needs_nothing_that_windows_lacks(folder):
    arguments = shlex.split(f"{QUICK} d=3 backend=serial tracking=false")
    subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *arguments], check=True)
    assert (load("results").folder / "report.html").exists()
