"""What each cell's run should hold, and which of that MLflow still lacks."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.tracking import database, run_names, view
from pipeline.tracking.entries import CellRun
from pipeline.tracking.run_store import KEY, RUN_NAME, RunChange, RunStore, StoredRun

_NAME, _COLOUR = "fucb.name", "mlflow.runColor"
_LONGEST_TAG, _LONGEST_PARAMETER = 5000, 6000
_Pair = tuple[CellRun, StoredRun | None]


def _origin_tags(record: Mapping[str, Any]) -> dict[str, str]:
    """Return the tags that name the version, commit and command that made a sweep."""
    tags = {key: record.get(key) for key in ("version", "commit", "command")}
    tags |= {"mlflow.source.name": tags["command"], "mlflow.source.git.commit": tags["commit"]}
    return {key: value for key, value in tags.items() if value}


def _is_ours_to_name(run: StoredRun | None) -> bool:
    """Return whether a run is new or still has the name that we gave it, and not the user's.

    The first release named runs by their labels, and kept no note of it.
    """
    if run is None or not run.is_finished:
        return True
    given = run.tags.get(_NAME)
    return run.name == given if given else bool(re.match(r"[\w.]+=|worst ", run.name))


class Uploader:
    """A writer of one sweep's runs, a batch at a time, which reuses the runs that exist.

    `runs` has the id of each run that it has dealt with by its key, or None if the user has
    deleted it. `logged` names the metrics and tags that some run has.
    """

    def __init__(
        self, store: RunStore, folder: Path, swept: Sequence[str], record: Mapping[str, Any]
    ) -> None:
        self.store, self.folder = store, folder
        self.runs: dict[str, str | None] = {}
        self.logged: set[str] = set()
        self._swept, self._origin, self._colours = swept, _origin_tags(record), run_names.Colours()

    def _name_choices(self, entry: CellRun, run: StoredRun | None) -> list[str]:
        """Return the names for a run, the best first.

        A run that several sweeps share is named by the swept keys of them all.
        """
        before = re.findall(r"(?:^| )([\w.]+)=", run.name) if run else []
        keys = [key for key in (*self._swept, *before) if key in entry.row and key != "label"]
        return run_names.name_choices(entry.row, keys, entry.size, entry.key)

    def _names(self, pairs: Sequence[_Pair]) -> dict[str, str]:
        """Choose a name that no other run has for each run that is ours to name, by its key."""
        unnamed = {
            entry.key: (run and run.id, self._name_choices(entry, run))
            for entry, run in pairs
            if _is_ours_to_name(run)
        }
        names: dict[str, str] = {}
        while unnamed:
            holders = self.store.with_names({choices[0] for _, choices in unnamed.values()})
            for key, (own, choices) in list(unnamed.items()):
                name = choices.pop(0)
                is_taken = any(held == name and run != own for held, run in holders)
                if not choices or not (is_taken or name in names.values()):
                    names[key] = name
                    del unnamed[key]
        return names

    def _change(
        self, entry: CellRun, run: StoredRun | None, name: str | None, colour: str, time: int
    ) -> RunChange:
        """Return what creates, completes or updates one cell's run."""
        present = run.tags if run else {}
        tags = {KEY: entry.key, "sweep": self.folder.name, view.member_tag(self.folder): "true"}
        tags |= {"verdict": entry.row["verdict"], "code": entry.row["code"], _COLOUR: colour}
        tags |= {"notes": entry.notes} if entry.notes else {}
        tags |= dict.fromkeys((_NAME, RUN_NAME), name) if name else {}
        tags |= {key: value for key, value in self._origin.items() if key not in present}
        metrics, parameters, tables = list(entry.metrics()), entry.parameters(), entry.tables
        self.logged |= {key for key, _, _ in metrics} | (tags.keys() & {"notes"})
        # A run that a crash left unfinished is completed, and a finished one only joins this sweep.
        if run and run.is_finished:
            metrics = [one for one in metrics if one[0] not in run.metrics]  # of later releases
            home, parameters = database.path_of(run.artifact_uri), {}
            tables = tables if home and not (home / "curves.parquet").exists() else {}
        return RunChange(
            run=run,
            time=time,
            duration=max(round(1000 * entry.seconds), 1),
            tags={k: v[:_LONGEST_TAG] for k, v in tags.items() if present.get(k) != v},
            parameters={k: str(v)[:_LONGEST_PARAMETER] for k, v in parameters.items()},
            metrics=metrics,
            tables=tables,
        )

    def log(self, entries: Sequence[CellRun], time: int, *, restore: bool = False) -> None:
        """Log some cells as having ended at this time, in milliseconds.

        Runs that the user has deleted are skipped, unless `restore` is true.
        """
        existing, pairs = self.store.with_keys([entry.key for entry in entries]), []
        for entry in entries:
            if (run := existing.get(entry.key)) and not run.is_active:
                if not restore:
                    self.runs[entry.key] = None
                    continue
                self.store.client.restore_run(run.id)
            pairs.append((entry, run))
        names = self._names(pairs)
        colours = self._colours.for_runs(
            [run.tags.get(_COLOUR) if run else None for _, run in pairs]
        )
        changes = [
            self._change(entry, run, names.get(entry.key), colour, time)
            for (entry, run), colour in zip(pairs, colours, strict=True)
        ]
        self.runs.update(zip((e.key for e, _ in pairs), self.store.write(changes), strict=True))
