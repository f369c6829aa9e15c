# @package _global_
# python -m pipeline.sweep -m +experiment=lower_bound
# Theorem 3.9: on the proof's own instances, no policy gets below the bound.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: bumps
hydra:
  sweeper:
    params:
      d: 1,2
      policy: fucb,uniform
