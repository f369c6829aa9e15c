"""Members that released classes had.

This module is loaded along with those classes, so it imports nothing of ours until it is used.
"""

from typing import Any


def _neighbourhoods(study: Any) -> Any:
    from fucbcore._compat.neighbours import find_neighbourhoods

    arm, outcome = study.sample.arm, study.sample.outcome
    return find_neighbourhoods(study.places, study.levels, arm, outcome, study.spec.neighbours)


study_neighbourhoods = property(_neighbourhoods)
cell_runs = property(lambda cell: (cell, *cell.placebos))
