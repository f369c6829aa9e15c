# @package _global_
# python -m pipeline.sweep -m +experiment=rivals
# The regression policy against the usual contextual bandits, which pursue the mean.
defaults:
  - override /functional: mean
  - override /partition: adaptive
horizons: [1e4]
skip_invalid: true # two rivals need the extra `rivals`
hydra:
  sweeper:
    params:
      scenario: crossing,smooth,rough,wheel,regions,irrelevant,spread
      policy: regression,thompson,linear_thompson,greedy,forest,squarecb
