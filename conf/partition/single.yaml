# One bin, which ignores the covariates.
_target_: fucbcore.partitions.Single
discrete: ignore # or condition
