# A rating scale: a rescaled binomial law.
_target_: fucbcore.families.Discrete
levels: 11
support: [0, 1]
