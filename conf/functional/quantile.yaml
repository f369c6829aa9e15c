# A quantile; by default the median.
_target_: fucbcore.functionals.Quantile
level: 0.5
min_density: null # null takes the family's
lipschitz: null # null for the proven C
