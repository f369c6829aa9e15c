# @package _global_
# Friedman's function of five covariates against a flat arm. The others are noise.
scenario:
  _target_: fucbcore.scenarios.Irrelevant
d: 10
