"""What `dry_run` announces for every built-in policy, against what the command then takes."""

import re
import subprocess
import tempfile
from pathlib import Path

from benchmarks.commands import command_of, sweep
from pipeline.config.defaults import CONF

SIZES = {
    "default horizons": "replications=2",
    "10 times n": "d=2 horizons=[1e6] replications=1",
    "10 times d and arms": "d=20 arms=20 scenario=smooth horizons=[1e5] replications=1",
}
_ONLY_FOR_MEANS = ("greedy", "linear_thompson", "forest", "squarecb")
_UNITS = {"s": 1, "min": 60, "h": 3600, "MB": 1e-3, "GB": 1}


def _announced(arguments: str, output: Path) -> tuple[float, float]:
    """Return the seconds and the GB of the whole command, as its dry run prints them."""
    said = subprocess.check_output(command_of(f"{arguments} dry_run=true", output), text=True)
    found = re.findall(r"(?:an estimated|needs about) ([\d,.]+) (\w+)", said)
    seconds, memory = (float(number.replace(",", "")) * _UNITS[unit] for number, unit in found)
    return seconds, memory


def _cases() -> dict[str, str]:
    """Return the arguments of each command by its title."""
    cases: dict[str, str] = {}
    for policy in sorted(path.stem for path in (CONF / "policy").glob("*.yaml")):
        target = "target=mean" if policy in _ONLY_FOR_MEANS else ""
        keys = f"policy={policy} {target}"
        cases |= {f"{policy}, {size}": f"{keys} {more}" for size, more in SIZES.items()}
    return cases | {"regression, d=60": "policy=regression d=60 horizons=[1e6] replications=1"}


def main() -> None:
    ratios = []
    for title, arguments in _cases().items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory = _announced(arguments, Path(folder))
            taken = sweep(arguments, Path(folder), watch=True)
        ratios.append((taken.seconds / seconds, taken.memory / memory))
        print(
            f"{title}: {taken.seconds:.0f} s for {seconds:.0f} announced, and "
            f"{taken.memory:.2f} GB for {memory:.2f}.",
            flush=True,
        )
    for what, own in zip(("time", "memory"), zip(*ratios, strict=True), strict=True):
        print(f"The {what} is {min(own):.2f} to {max(own):.2f} times the estimate.")
