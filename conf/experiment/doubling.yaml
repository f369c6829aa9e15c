# @package _global_
# python -m pipeline.sweep -m +experiment=doubling
# Remark 3.4: not knowing the horizon costs a constant factor. Each horizon ends an epoch.
defaults:
  - override /functional: mean
  - override /family: bernoulli
horizons: [4095, 32767, 262143, 2097151, 16777215, 134217727, 1073741823]
hydra:
  sweeper:
    params:
      partition: cubic,doubling
