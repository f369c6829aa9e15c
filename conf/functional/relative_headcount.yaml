# The share at or below a fraction of the mean, minimised.
_target_: fucbcore.functionals.RelativeHeadcount
fraction: 0.6
max_density: null # null takes the family's
lipschitz: null # null for the proven C
