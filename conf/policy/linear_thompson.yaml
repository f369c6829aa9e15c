# Thompson sampling on a linear regression. It pursues only the mean.
_target_: fucbcore.policies.LinearThompson
first: 2 # outcomes of each arm before the first fit
refresh: 0.02 # fit again when the outcomes have grown by this share
ridge: 0.25
noise: 1 # multiplies a draw's distance from the forecast
