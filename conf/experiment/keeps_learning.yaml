# @package _global_
# python -m pipeline.sweep -m +experiment=keeps_learning
# The recommended setting's regret per subject, from 10^5 to 10^7 subjects on rough surfaces.
defaults:
  - override /policy: thompson
  - override /partition: adaptive
  - override /scenario: rough
horizons: [1e5, 1e6, 1e7]
hydra:
  sweeper:
    params:
      d: 1,2
