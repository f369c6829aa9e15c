# @package _global_
# python -m pipeline.sweep -m +experiment=design
# What precision costs in regret, over `explore` and n. Add scenario=trial to size from a pilot.
defaults:
  - override /policy: thompson
  - override /partition: adaptive
  - override /scenario: spread
horizons: [500, 2000, 8000]
replications: 50
hydra:
  sweeper:
    params:
      explore: 0.1,0.2,0.5,1
