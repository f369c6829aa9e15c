# Bins of equal probability.
_target_: fucbcore.partitions.EqualMass
per_axis: null # P, or a list with one for each covariate; null for ceil(factor * n^(1 / (2 gamma + d)))
factor: 1
gamma: null # the gamma that P is tuned for; null for the true one
discrete: condition # or ignore
