# The mean absolute difference, minimised.
_target_: fucbcore.functionals.GiniMeanDifference
lipschitz: null # null for the proven C
