# The Schutz index, minimised.
_target_: fucbcore.functionals.Schutz
min_mean: null # null takes the family's
lipschitz: null # null for the proven C
