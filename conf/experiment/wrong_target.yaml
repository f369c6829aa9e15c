# @package _global_
# python -m pipeline.sweep -m +experiment=wrong_target
# The price of optimising the mean when the aim is Gini welfare or CVaR.
defaults:
  - override /family: risky
horizons: [1e5, 1e6, 1e7, 1e8]
hydra:
  sweeper:
    params:
      functional: gini_welfare,cvar
      target: same,mean
