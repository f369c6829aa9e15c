# @package _global_
# python -m pipeline.sweep -m +experiment=league
# The built-in policies, on the paper's cubes and on adaptive bins, meeting the same subjects.
defaults:
  - override /engine: sequential
horizons: [1e4, 1e5]
replications: 10
skip_invalid: true # two policies need fixed bins, and two pursue only the mean
hydra:
  sweeper:
    params:
      functional: mean,quantile,cvar,gini_welfare,fgt
      scenario: crossing,smooth,rough
      d: 1,2,3
      policy: fucb,famoss,band_ucb,thompson,explore_commit,elimination,regression,linear_thompson,greedy
      partition: cubic,adaptive
