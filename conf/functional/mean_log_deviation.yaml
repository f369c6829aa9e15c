# The mean log deviation, minimised. Needs a support above 0.
_target_: fucbcore.functionals.MeanLogDeviation
lipschitz: null # null for the proven C
