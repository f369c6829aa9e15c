# The mean less `aversion` times the variance.
_target_: fucbcore.functionals.MeanVariance
aversion: 0.5
lipschitz: null # null for the proven C
