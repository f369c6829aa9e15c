# A weighted average of the quantiles.
_target_: fucbcore.functionals.LFunctional
weight: [3, -6, 3] # polynomial coefficients, or the dotted name of a function
min_density: null # null takes the family's
lipschitz: null # null for the proven C
