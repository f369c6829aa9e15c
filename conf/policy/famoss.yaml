# F-aMOSS: a bonus that vanishes once an arm has its share.
_target_: fucbcore.policies.FAMOSS
beta: 0.2506265664160401 # 1 / 3.99
