# The arms cross once, along the first covariate.
_target_: fucbcore.scenarios.Crossing
