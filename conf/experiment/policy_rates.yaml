# @package _global_
# python -m pipeline.sweep -m +experiment=policy_rates
# Which policies attain the paper's rate, with the proven C = 1 and with others. For `fucb` and
# `famoss` only beta C^2 matters, so this also shows what another beta does. `thompson` and
# `explore_commit` use no C.
defaults:
  - override /functional: mean
  - override /family: bernoulli
horizons: [1e6, 1e7, 1e8]
hydra:
  sweeper:
    params:
      policy: fucb,famoss,elimination,explore_commit,thompson
      functional.lipschitz: 0.25,0.43,1,1.55
