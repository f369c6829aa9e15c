# The mean with the shares `lower` and `upper` cut off.
_target_: fucbcore.functionals.TrimmedMean
lower: 0.1
upper: 0.1
min_density: null # null takes the family's
lipschitz: null # null for the proven C
