# The best forecast of a linear regression. It pursues only the mean.
_target_: fucbcore.policies.Greedy
first: 32 # outcomes of each arm before the first fit
refresh: 0.02 # fit again when the outcomes have grown by this share
ridge: 0.25
