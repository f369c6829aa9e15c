# The mean.
_target_: fucbcore.functionals.Mean
lipschitz: null # null for the proven C
