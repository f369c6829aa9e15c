# A scikit-learn forest for each arm. It pursues only the mean, and needs the extra `rivals`.
_target_: fucbcore.policies.Forest
first: 32 # outcomes of each arm before the first fit
refresh: 0.25 # fit again when the outcomes have grown by this share
trees: 20
leaf: 100 # the fewest outcomes in a leaf, once an arm has eight times as many
noise: 0.25 # the weight of one random tree in a forecast
