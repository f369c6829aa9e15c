"""Building the cells under the time limit, since their checks call the user's code."""

from collections.abc import Sequence

from pipeline.config.cells import Cell, make_cell, validate_cells
from pipeline.config.hydra.grid import Composed
from pipeline.config.options import Options
from pipeline.config.sources import is_trial
from pipeline.run.time_limit import OutOfTime, TimeLimit
from pipeline.support.stopwatch import Stopwatch, watched

_TRIAL_SECONDS = 60  # a large trial is analysed within its first check


def checked_cells(composed: Sequence[Composed], settings: Options) -> tuple[list[Cell], list[str]]:
    """Return the validated cells, and a message for each one whose checks did not end in time."""
    limit, failures = TimeLimit(settings.limits.replication_hours), []

    def in_time(one: Composed) -> Cell | None:
        if settings.debug:
            return make_cell(one.config)
        label = " ".join(one.swept) or "that was asked for"
        estimate = _TRIAL_SECONDS if "scenario" in one.config and is_trial(one.config) else 0
        try:
            return watched(
                lambda: make_cell(one.config),
                Stopwatch(),
                lambda reading: limit.judge(label, "the check of its settings", estimate, reading),
            )
        except OutOfTime as error:
            failures.append(f"the cell {label} failed: {error}")
            return None

    return validate_cells(composed, skip_invalid=settings.skip_invalid, make=in_time), failures
