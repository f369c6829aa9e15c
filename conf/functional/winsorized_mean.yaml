# The mean with the shares `lower` and `upper` moved in to their quantiles.
_target_: fucbcore.functionals.WinsorizedMean
lower: 0.1
upper: 0.1
min_density: null # null takes the family's
lipschitz: null # null for the proven C
