# @package _global_
# A population made from your own randomised trial. See docs/guides/trials.md.
scenario:
  _target_: pipeline.trial.TrialSpec
  path: null
  arm: null # column names
  outcome: null
  covariates: []
  categorical: null # null for text columns and those with at most 10 values
  lower_is_better: false
  success: null # the good value of an outcome that has two
  where: null # a filter on the rows, such as "visit == 'month 6' and age >= 18"
  # The design:
  strata: null # columns within whose values arms were drawn
  cluster: null # the column whose values were randomised whole; false for none
  propensity: null # the column with each row's chance of its arm
  weights: null # the column of sampling weights
  groups: 8 # the most that the rule may have
  # The simulated population:
  support: null # null for the outcome's range
  neighbours: null # the fewest rows of each arm that make a subject's law; null for 10
  placebos: null # not used
  # For a file that is ambiguous:
  encoding: null
  separator: null
  decimal: null
  sheet: null
  row_names: null
  date_format: null
  missing: [] # further values that mean no answer
  keep: [] # values that look like that, and are real
d: null
arms: null
