# Atkinson's equally distributed equivalent.
_target_: fucbcore.functionals.AtkinsonWelfare
aversion: 0.5
lipschitz: null # null for the proven C
