# Each has the density 1 + tilt (2x - 1).
_target_: fucbcore.covariates.Tilted
tilt: 0.8
