# @package _global_
# python -m pipeline.sweep -m +experiment=small_gamma
# Theorem 2.5: as gamma falls to 0, regret on the hardest instances becomes linear.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: bumps
horizons: [1e4, 1e5, 1e6, 1e7, 1e8, 1e9]
hydra:
  sweeper:
    params:
      gamma: 1,0.5,0.25,0.1,0.02
