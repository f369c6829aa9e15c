# The arms lead in turn, in waves that depend on every covariate.
_target_: fucbcore.scenarios.Smooth
