# @package _global_
# python -m pipeline.sweep -m +experiment=no_margin
# Corollary 3.2 and Theorem 3.3: bumps on every cube, so that there is no margin.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: bumps
alpha: 0
hydra:
  sweeper:
    params:
      d: 1,2
      policy: fucb,uniform
