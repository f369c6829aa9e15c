# Theil's index, minimised. Its C needs a support above 0.
_target_: fucbcore.functionals.Theil
lipschitz: null # null for the proven C
