# A normal law cut to the support, whose centre moves with theta.
_target_: fucbcore.families.TruncatedNormal
scale: 0.25
support: [0, 1]
