# The mean times one less the Schutz index.
_target_: fucbcore.functionals.SchutzWelfare
lipschitz: null # null for the proven C
