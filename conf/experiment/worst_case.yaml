# @package _global_
# python -m pipeline.sweep -m +experiment=worst_case
# The measured minimax curve: at each n, the largest regret over the bumps' resolution. Its
# figure sets each policy's worst case beside the floor, below which none can lie.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: bumps
horizons: [1e4, 1e5, 1e6, 1e7, 1e8, 1e9]
worst_case_over: scenario.resolution
hydra:
  sweeper:
    params:
      policy: fucb,famoss,uniform
      scenario.resolution: 1,2,3,4,6,9,16,25,36,64,100,256,1024
