# @package _global_
# python -m pipeline.sweep -m +experiment=discrete_covariates
# Remark 3.5: conditioning on a discrete covariate keeps the rate of the continuous ones.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: smooth
  - override /covariates: mixed
horizons: [1e4, 1e5, 1e6, 1e7, 1e8, 1e9]
hydra:
  sweeper:
    params:
      partition.discrete: condition,ignore
