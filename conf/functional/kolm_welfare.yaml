# Kolm's equally distributed equivalent.
_target_: fucbcore.functionals.KolmWelfare
kappa: 1
lipschitz: null # null for the proven C
