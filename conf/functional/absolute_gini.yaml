# Half the mean absolute difference, minimised.
_target_: fucbcore.functionals.AbsoluteGini
lipschitz: null # null for the proven C
