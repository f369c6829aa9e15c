# Your own cut points: one list for every covariate, or a list for each.
_target_: fucbcore.partitions.Cuts
points: [0.25, 0.5, 0.75]
discrete: condition # or ignore
