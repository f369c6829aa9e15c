# The paper's cubes.
_target_: fucbcore.partitions.Cubic
per_axis: null # P, or a list with one for each covariate; null for ceil(factor * n^(1 / (2 gamma + d)))
factor: 1
gamma: null # the gamma that P is tuned for; null for the true one. It may exceed 1
discrete: condition # or ignore
