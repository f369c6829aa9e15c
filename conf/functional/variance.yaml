# The variance, minimised.
_target_: fucbcore.functionals.Variance
lipschitz: null # null for the proven C
