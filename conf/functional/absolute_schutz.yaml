# Half the mean absolute deviation, minimised.
_target_: fucbcore.functionals.AbsoluteSchutz
lipschitz: null # null for the proven C
