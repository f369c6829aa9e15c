"""Members that released classes had. They come with their classes, so they import nothing yet."""

from typing import Any


def _neighbourhoods(study: Any) -> Any:
    from fucbcore._compat.neighbours import find_neighbourhoods

    arm, outcome = study.sample.arm, study.sample.outcome
    return find_neighbourhoods(study.places, study.levels, arm, outcome, study.spec.neighbours)


study_neighbourhoods = property(_neighbourhoods)
cell_runs = property(lambda cell: (cell, *cell.placebos))
