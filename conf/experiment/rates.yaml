# @package _global_
# python -m pipeline.sweep -m +experiment=rates
# Theorem 3.7: the regret exponent over d, gamma and alpha, on surfaces whose Hölder exponent is gamma.
defaults:
  - override /functional: mean
  - override /family: bernoulli
  - override /scenario: rough
hydra:
  sweeper:
    params:
      d: 1,2,3
      gamma: 0.75,1
      alpha: 0.25,0.5,0.75
