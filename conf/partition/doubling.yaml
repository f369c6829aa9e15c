# Cubes for an unknown horizon: restart at subjects 1, 2, 4, ...
_target_: fucbcore.partitions.Doubling
factor: 1
gamma: null # the gamma that P is tuned for; null for the true one
discrete: condition # or ignore
