# Atkinson's index, minimised.
_target_: fucbcore.functionals.Atkinson
aversion: 0.5
min_mean: null # null takes the family's
lipschitz: null # null for the proven C
