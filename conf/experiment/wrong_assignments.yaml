# @package _global_
# python -m pipeline.sweep -m +experiment=wrong_assignments
# Theorem 3.8 and Lemma C.1: how the number of wrong assignments grows, and the regret that it implies.
defaults:
  - override /functional: mean
  - override /family: bernoulli
hydra:
  sweeper:
    params:
      d: 1,2
      alpha: 0.25,0.5,0.75
