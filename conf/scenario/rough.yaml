# @package _global_
# Like `smooth`, but with Hölder exponent exactly gamma: the best arm changes at every scale.
scenario:
  _target_: fucbcore.scenarios.Rough
gamma: 0.5
