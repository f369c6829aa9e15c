# @package _global_
# python -m pipeline.sweep -m +experiment=bias_variance
# Theorem 3.1: few bins cost bias, and many cost exploration.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: smooth
horizons: [1e4, 1e5, 1e6]
replications: 20
hydra:
  sweeper:
    params:
      partition.per_axis: 1,3,5,7,11,21,47,101,301,1001
