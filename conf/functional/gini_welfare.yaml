# The mean times one less the Gini index.
_target_: fucbcore.functionals.GiniWelfare
lipschitz: null # null for the proven C
