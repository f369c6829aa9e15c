"""Ways to run a sweep: its tables alone, in this process, or as the real command."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import psutil

from pipeline import sweep
from pipeline.config import cells, options
from pipeline.config.hydra.grid import compose_cells, parse_arguments

ROOT = Path(__file__).parents[1]
QUICK = "functional=mean family=bernoulli 'horizons=[300,1000,3000]' replications=4"
# Within a scenario's `theta`: whether it is being simulated, and not tried on a few points first.
IS_RUNNING = "len(x) not in (512, 1024)"


def grid(arguments):
    composed = compose_cells(parse_arguments(["-m", *shlex.split(arguments)]))
    settings = options.read_options(composed)
    return cells.validate_cells(composed, skip_invalid=settings.skip_invalid), settings


def tables(arguments):
    """Run a serial sweep in this process, without its report and MLflow, which take seconds."""
    words = shlex.split(f"-m backend=serial report=false tracking=false {arguments}")
    with contextlib.redirect_stdout(io.StringIO()):
        return sweep.sweep(*words)


def in_process(arguments):
    return sweep.main(shlex.split(f"-m backend=serial report=false tracking=false {arguments}"))


def start(arguments, module="pipeline.sweep", **keys):
    command = [sys.executable, "-m", module, *shlex.split(arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen(command, **pipes, start_new_session=True, **keys)


def finish(process, code=0):
    out, err = process.communicate(timeout=300)
    assert process.returncode == code, err
    assert "Traceback" not in err, err
    return out, err


def run(arguments, code=0, **keys):
    return finish(start(arguments, **keys), code)


def regrets(found):
    return (
        found.replications.select("cell", "n", "replication", "regret", "suboptimal")
        .sort("cell", "n", "replication")
        .rows()
    )


def pieces(output="results"):
    return set(Path(output).glob("store/*/*/*.parquet"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def write_documented_plugin(folder):
    """Save the files of docs/guides/extending.md, and return the arguments of its command."""
    page = (ROOT / "docs/guides/extending.md").read_text()
    for name, content in re.findall(r"^`(\S+)`[^\n]*:\n\n```\w+\n(.*?)```", page, re.S | re.M):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return re.search(r"```sh\npython -m pipeline.sweep (.*)", page)[1]


def write_model(folder, body):
    """A scenario of the user's own, whose `theta` starts with `body`."""
    (folder / "own" / "scenario").mkdir(parents=True)
    (folder / "own" / "scenario" / "own.yaml").write_text("_target_: own_model.Own\n")
    (folder / "own_model.py").write_text(
        "import time\nfrom fucbcore.scenarios import Crossing\n"
        "class Own(Crossing):\n    def theta(self, x, setting):\n"
        f"        {body}\n        return super().theta(x, setting)\n"
    )
    return "-cd own scenario=own"
