# Independent and uniform on [0, 1].
_target_: fucbcore.covariates.Uniform
