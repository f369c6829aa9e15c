# @package _global_
# Five arms on a disc, with large prizes only near its rim (Riquelme, Tucker and Snoek).
scenario:
  _target_: fucbcore.scenarios.Wheel
  support: [0, 51]
  delta: 0.5 # the radius at which the prizes begin
d: 2
