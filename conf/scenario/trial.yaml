# @package _global_
# A population made from your own randomised trial. See docs/trials.md.
scenario:
  _target_: pipeline.trial.TrialSpec
  path: null
  arm: null # column names
  outcome: null
  covariates: []
  categorical: null # null for text columns and those with at most 10 values
  lower_is_better: false
  support: null # null for the outcome's range
  neighbours: null # rows of each arm that make a subject's law; null to choose by size
  placebos: 19
  # For a file that is ambiguous:
  encoding: null
  separator: null
  decimal: null
  sheet: null
  missing: [] # further spellings of a missing value
d: null
arms: null
