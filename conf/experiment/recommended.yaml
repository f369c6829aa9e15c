# @package _global_
# python -m pipeline.sweep +experiment=recommended
# The policy and partition that we recommend at the sizes of real programmes.
defaults:
  - override /policy: thompson
  - override /partition: adaptive
