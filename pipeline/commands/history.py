"""`fucb list [OUTPUT]` shows the sweeps of an output folder."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from dashboards.text.display import TextTable, as_text
from pipeline.results.reading import (
    UnreadableSweep,
    provenance_of,
    read_table,
    swept_keys,
    written_at,
)
from pipeline.support.errors import CommandError, program, run_command


def sweeps_of(output: Path) -> list[Path]:
    """Return the folders of an output folder's sweeps, the oldest first."""
    if not (output / "sweeps").is_dir():
        raise CommandError(
            f"{output} is not an output folder: it must have a folder sweeps, as results has."
        )
    return sorted(filter(Path.is_dir, sorted((output / "sweeps").iterdir())), key=written_at)


def files_in(paths: Iterable[Path]) -> list[Path]:
    return [file for path in paths for file in (path, *path.rglob("*")) if file.is_file()]


def size_of(paths: Iterable[Path]) -> str:
    """Return the total size of the files under these paths, as text in kB or MB."""
    size = sum(file.lstat().st_size for file in files_in(paths))
    return f"{size / 1e6:,.1f} MB" if size >= 1e5 else f"{size / 1e3:.0f} kB"


def _row(folder: Path) -> list[str]:
    """Return the listing's entries for one sweep."""
    try:
        cells, record = read_table(folder / "exponents.parquet"), provenance_of(folder)
    except UnreadableSweep:
        return [folder.name, "-", size_of([folder]), "-", "-", "(cannot be read)"]
    swept = ", ".join(key for key in swept_keys(cells) if key != "worst_case_over") or "-"
    made = [record.get("version", "-"), " ".join(record.get("command", "-").split())]
    return [folder.name, f"{cells.height:,}", size_of([folder]), swept, *made]


def main() -> int:
    parser = argparse.ArgumentParser(
        prog=program("pipeline.history"), description="Show past sweeps, the latest last."
    )
    parser.add_argument("output", nargs="?", type=Path, default="results", help="default: results")
    output = parser.parse_args().output
    rows = [_row(folder) for folder in sweeps_of(output)]
    header = (f"in {output / 'sweeps'}", "cells", "size", "swept", "version", "command")
    print(as_text(TextTable(header, rows, (1, 2))) if rows else f"{output} has no sweeps yet.")
    return 0


if __name__ == "__main__":
    run_command(main)
