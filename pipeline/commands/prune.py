"""`fucb prune [OUTPUT]` frees space, after saying what it would remove."""

import argparse
import contextlib
import hashlib
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from pipeline.commands.history import files_in, size_of, sweeps_of
from pipeline.config import plugins
from pipeline.results.reading import written_at
from pipeline.run import claims
from pipeline.run.store import STAMP
from pipeline.support.errors import CommandError, program, run_command
from pipeline.tracking.database import ARTIFACTS

_QUIET_SECONDS = 86400  # anything newer may belong to a sweep that is still running
_MOST_NAMED = 20
_CLOCK_SLACK_SECONDS = 2  # some disks keep a file's time no more finely
Found = dict[str, list[Path]]  # paths, by what they are
_SWEEP_NAME, _CODE_NAME = r"\d{8}-\d{6}-\d{3}-[0-9a-f]{4}", "[0-9a-f]{16}"


def _is_outdated(code: Path) -> bool:
    """Return whether this folder of the store was written by other code than this release's."""
    stamp = code / STAMP
    return plugins.code_hash(()) != (stamp.read_text() if stamp.exists() else code.name)


def _leftovers(output: Path) -> Iterator[Path]:
    """Yield damaged files, and the partial work that no sweep has touched for a day."""
    patterns = (".*.partial", ".rerun-*", "store/**/.*.partial", "store/**/*.damaged")
    for path in (path for pattern in patterns for path in output.glob(pattern)):
        newest = max(part.lstat().st_mtime for part in [path, *files_in([path])])
        if path.suffix == ".damaged" or time.time() - newest > _QUIET_SECONDS:
            yield path


def _report_copies(output: Path) -> Iterator[Path]:
    """Yield the attached reports that duplicate one which an earlier run keeps.

    The first release attached a report to up to 20 runs.
    """
    seen = set()
    for path in sorted(output.glob(f"{ARTIFACTS}/*/artifacts/report.html")):
        content = hashlib.sha256(path.read_bytes()).digest()
        if content in seen and path.stat().st_nlink == 1:
            yield path
        seen.add(content)


def removable(output: Path, keep: int | None, whole_store: bool) -> Found:
    """Return the paths that pruning would remove, under a heading for each kind."""
    # Only what has the name that we gave it. A sweep that was renamed is meant to be kept.
    sweeps = [folder for folder in sweeps_of(output) if re.fullmatch(_SWEEP_NAME, folder.name)]
    codes = sorted(path for path in output.glob("store/*") if re.fullmatch(_CODE_NAME, path.name))
    stored = codes if whole_store else list(filter(_is_outdated, codes))
    kind = "which only resuming reads" if whole_store else "which this release cannot reuse"
    found = {
        "Sweeps, with their tables and reports": [] if keep is None else sweeps[: -keep or None],
        f"Stored work, {kind}": stored,
        "Further copies of reports in MLflow": list(_report_copies(output)),
        "Leftovers of damaged or interrupted work": [
            path for path in _leftovers(output) if not any(map(path.is_relative_to, stored))
        ],
    }
    return {what: paths for what, paths in found.items() if paths}


def _without_work_in_use(found: Found, output: Path) -> tuple[Found, list[Path]]:
    """Return what no running sweep may need, and the locks of the sweeps that are running."""
    started = {}
    for lock in claims.running_sweeps(output):
        with contextlib.suppress(FileNotFoundError):  # it has just ended
            started[lock] = lock.stat().st_mtime
    if not started:
        return found, []

    def is_free(path: Path) -> bool:
        if path.parent == output / "sweeps":  # a new one may still be getting its report
            return written_at(path).timestamp() < min(started.values()) - _CLOCK_SLACK_SECONDS
        return path.is_relative_to(output / ARTIFACTS)

    free = {what: list(filter(is_free, paths)) for what, paths in found.items()}
    return {what: paths for what, paths in free.items() if paths}, list(started)


def _say_what_stays(locks: list[Path]) -> None:
    print(
        f"A sweep is running in this folder (it holds {locks[0]}), so stored work and newer sweeps "
        "stay. Prune again once it has ended."
    )


def _remove(found: Found) -> str:
    """Remove these paths, and return their total size as text."""
    everything = [path for paths in found.values() for path in paths]
    size = size_of(everything)
    for path in everything:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
    return size


def _is_confirmed() -> bool:
    with contextlib.suppress(EOFError):
        return input("Remove these? [y/N] ").strip().lower() in ("y", "yes")
    return False


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.prune"),
        description="Free space in an output folder. Sweeps stay, unless you give --keep.",
    )
    parser.add_argument("output", nargs="?", type=Path, default="results", help="default: results")
    parser.add_argument("--keep", type=int, metavar="N", help="remove all sweeps but the last N")
    parser.add_argument(
        "--store", action="store_true", help="remove all stored work, which only resuming reads"
    )
    parser.add_argument("--yes", "-y", action="store_true", help="do not ask")
    return parser


def main() -> int:
    arguments = _parser().parse_args()
    if arguments.keep is not None and arguments.keep < 0:
        raise CommandError(f"--keep {arguments.keep} is not allowed: it must be 0 or more.")
    found = removable(arguments.output, arguments.keep, arguments.store)
    if not found:
        print("Nothing to remove. --keep N would remove old sweeps, and --store all stored work.")
        return 0
    with claims.no_sweep_starting(arguments.output):
        found, running = _without_work_in_use(found, arguments.output)
    if running:
        _say_what_stays(running)
    if not found:
        return 0
    for what, paths in found.items():
        print(f"{what} ({size_of(paths)}):", *paths[:_MOST_NAMED], sep="\n  ")
        if len(paths) > _MOST_NAMED:
            print(f"  and {len(paths) - _MOST_NAMED} more, up to {paths[-1]}")
    if not (arguments.yes or _is_confirmed()):
        print("\nNothing was removed. --yes removes these without asking.")
        return 0
    with claims.no_sweep_starting(arguments.output):  # one may have started while we asked
        free, running = _without_work_in_use(found, arguments.output)
        if free != found:
            _say_what_stays(running)
        print(f"Removed {_remove(free)}.")
    return 0


if __name__ == "__main__":
    run_command(main)
