# Bins that split where the best arm stays in doubt.
_target_: fucbcore.partitions.Adaptive
doubt: 16
growth: 3
patience: 32
