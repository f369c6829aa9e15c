# Vowpal Wabbit's SquareCB. It pursues only the mean, and needs the extra `rivals`.
_target_: fucbcore.policies.SquareCB
first: 2 # outcomes of each arm before the first fit
refresh: 0.01 # fit again when the outcomes have grown by this share
greed: 100 # its --gamma_scale
rate: 0.15 # its --learning_rate
pieces: 12 # indicators for each covariate, beside its value
