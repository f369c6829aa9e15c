"""The main job's time and memory, with a cold and a warm compile cache."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.commands import sweep
from dashboards import load
from dashboards.text.terminal import summary_text


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), {"FUCB_CACHE_DIR": f"{name}/cache"}
        cold = sweep("d=1,2,3", folder / "cold", watch=False, **cache).seconds
        warm = [
            sweep("d=1,2,3", folder / f"warm{k}", watch=False, **cache).seconds for k in range(3)
        ]
        memory = sweep("d=1,2,3", folder / "watched", watch=True, **cache).memory
        print(summary_text(load(folder / "cold")))
        print(f"\nCompiled: {', '.join(f'{s:.1f}' for s in warm)} s, and {memory:.2f} GB.")
        print(f"The first compile adds {cold - statistics.median(warm):.1f} s.")
        print(
            f"--help: {statistics.median(sweep('--help', folder).seconds for _ in range(5)):.2f} "
            "s\n"
        )
        for arguments in (
            "functional=mean family=bernoulli d=1,2,3",
            "policy=uniform d=1,3",
            "partition=single d=1,3",
        ):
            sweep(f"{arguments} tracking=false", folder / "other", watch=False, **cache)
            print(f"{arguments}\n{summary_text(load(folder / 'other'))}\n")
