# Kolm's index, minimised.
_target_: fucbcore.functionals.Kolm
kappa: 1
lipschitz: null # null for the proven C
