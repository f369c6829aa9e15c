# @package _global_
# python -m pipeline.sweep -m +experiment=ignoring_covariates
# Theorem 2.7: with one bin, regret is linear.
defaults:
  - override /functional: mean
  - override /family: bernoulli
horizons: [1e3, 1e4, 1e5, 1e6, 1e7]
hydra:
  sweeper:
    params:
      partition: cubic,single
