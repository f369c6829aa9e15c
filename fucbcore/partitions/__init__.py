"""Ways to group subjects into bins."""

from fucbcore.partitions.schemes import (
    Adaptive,
    Cubic,
    Cuts,
    Doubling,
    EqualMass,
    Partition,
    Single,
)

__all__ = ["Adaptive", "Cubic", "Cuts", "Doubling", "EqualMass", "Partition", "Single"]
