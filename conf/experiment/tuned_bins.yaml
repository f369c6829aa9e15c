# @package _global_
# python -m pipeline.sweep -m +experiment=tuned_bins
# Corollary 3.2's P is the right one: bins for half or twice the true gamma have a worse exponent.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: multiscale
gamma: 0.5
horizons: [1e5, 1e6, 1e7, 1e8, 1e9, 1e10]
hydra:
  sweeper:
    params:
      partition.gamma: 0.25,0.5,1
      policy: fucb,uniform
