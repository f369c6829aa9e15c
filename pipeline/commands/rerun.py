"""`fucb rerun FOLDER [key=value ...]` repeats a sweep, and compares the numbers."""

import argparse
import shutil
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from pipeline.config import stored
from pipeline.config.hydra.grid import Composed
from pipeline.config.options import read_options
from pipeline.results import reading
from pipeline.results.repeating import compare
from pipeline.run import claims
from pipeline.run.store import Store
from pipeline.study import run_study
from pipeline.support.errors import CommandError, program, run_command

_PROGRAM = "fucb rerun"


def _composed(folder: Path, overrides: Sequence[str]) -> list[Composed]:
    """Return a finished sweep's configs with the overrides applied, and load its saved code."""
    configs, record = reading.stored_config(folder)["cells"], reading.provenance_of(folder)
    if record.get("unsaved"):
        raise CommandError(
            f"This sweep's Python objects could not be saved ({record['unsaved']}). Run the "
            "program that made it."
        )
    if names := record.get("code"):
        code = folder / reading.CODE
        print(f"Running the code that was saved in {code}.")
        stored.use_saved_modules(code, [name for name in names if name != reading.OBJECTS])
        if reading.OBJECTS in names:
            stored.restore_objects(configs, code / reading.OBJECTS, record["python"])
    if not any(word.startswith(("scenario=", "scenario.path=")) for word in overrides):
        stored.find_data(configs, folder.resolve(), record.get("data", {}))
    return list(map(stored.with_its_own_engine, stored.recomposed(configs, overrides)))


def _is_a_repeat(folder: Path) -> bool:
    return bool(reading.provenance_of(folder).get("command", "").startswith(_PROGRAM))


def _original(path: Path) -> Path:
    """Return the latest sweep at this path that is not a repeat, or the latest if all are.

    Repeats are passed over, since one that differed from the original would agree with the next.
    """
    folders = reading.sweeps_at(path)[::-1]
    return next((folder for folder in folders if not _is_a_repeat(folder)), folders[0])


def rerun(original: reading.SweepTables, overrides: Sequence[str]) -> bool:
    """Repeat a sweep, print how the two compare, and return whether the numbers differ."""
    composed = _composed(original.folder, overrides)
    settings = read_options(composed, [str(original.folder), *overrides], _PROGRAM)
    # Stored results would be the same whatever the code does now. This store only lets it resume.
    usual = settings.output / f".rerun-{original.folder.resolve().name}"
    with nullcontext(usual) if settings.dry_run else claims.own_folder(usual) as scratch:
        repeat = run_study(composed, settings, Store(scratch))
        if repeat is None:
            return False
        shutil.rmtree(scratch, ignore_errors=True)
    comparison = compare(original, repeat)
    kind = ", which is itself a repeat" if _is_a_repeat(original.folder) else ""
    print(f"\nThe original is {original.folder}{kind}.", *comparison.sentences, sep="\n")
    return comparison.differs


def main() -> int:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.rerun"),
        description="Simulate a sweep anew and compare. The exit code is 1 if the numbers differ.",
    )
    parser.add_argument(
        "folder", type=Path, help="a sweep's folder, or an output folder for its latest sweep"
    )
    parser.add_argument(
        "overrides", nargs="*", metavar="key=value", help="changes, such as replications=100"
    )
    arguments = parser.parse_args()
    return int(rerun(reading.load(_original(arguments.folder)), arguments.overrides))


if __name__ == "__main__":
    run_command(main)
