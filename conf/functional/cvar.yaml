# The average of the lowest share `level` of outcomes.
_target_: fucbcore.functionals.CVaR
level: 0.25
min_density: null # null takes the family's
lipschitz: null # null for the proven C
