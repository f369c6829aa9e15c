# The share of the total held by the lowest share `level`.
_target_: fucbcore.functionals.Lorenz
level: 0.5
min_mean: null # null takes the family's
lipschitz: null # null for the proven C
