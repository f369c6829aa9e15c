# The d uniform covariates, and a discrete one for each entry of `levels`.
_target_: fucbcore.covariates.Mixed
levels: [3]
