# @package _global_
# Three arms, each best in a region of two covariates among ten (Zhou, Athey and Wager).
scenario:
  _target_: fucbcore.scenarios.Regions
  support: [-10, 12]
d: 10
