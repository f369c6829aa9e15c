# The top of the support with probability theta, and otherwise the bottom.
_target_: fucbcore.families.Bernoulli
support: [0, 1]
