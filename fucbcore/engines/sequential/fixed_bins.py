"""The bins of a grid, as a binning for `steps.py`."""

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import bin_table
from fucbcore.compiled.records import Run
from fucbcore.compiled.structs import new
from fucbcore.engines.sequential.steps import Together
from fucbcore.partitions.grids import Grid


class FixedBins:
    """Finds each subject's bin in a grid that never changes."""

    struct = Together  # a grid needs no record, so it brings the one that the fused loop works in

    def __init__(self, grid: Grid) -> None:
        self._grid, self.record = grid, new(Together)

    def places(self, x: Array) -> tuple[Keys, Array]:
        """Return the keys and covariates from which `find` gets bins. A grid needs only keys."""
        return self._grid.locate(x), np.empty((len(x), 0))

    @staticmethod
    def find(run: Run, record: Together, key: int, x: Array) -> int:
        """Return the number of a subject's bin, and add the bin if it is new."""
        return bin_table.number_of(run.bins, key, run.arms)

    @staticmethod
    def note(run: Run, record: Together, x: Array, arm: int, outcome: float) -> None:
        """Do nothing, since a grid does not follow the outcomes."""
        return

    @staticmethod
    def release(run: Run, record: Together) -> None:
        return

    def count(self, run: Run) -> int:
        """Return the number of bins that have had a subject."""
        return int(run.bins.bin_count)

    def listing(self, run: Run) -> tuple[Keys, Array, Array]:
        """Return the numbers and corners of the visited bins, in the order of their keys."""
        keys = bin_table.view(run.bins, run.arms).bin.key
        return np.argsort(keys), *self._grid.boxes(np.sort(keys))
