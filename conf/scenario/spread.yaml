# @package _global_
# The arms differ in spread, so that the mean misleads a policy that cares about risk.
scenario:
  _target_: fucbcore.scenarios.Spread
  support: [0, 12]
d: 2
