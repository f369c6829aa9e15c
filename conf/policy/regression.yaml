# Thompson sampling on a regression of each arm's law on the covariates. Needs no C and no bins.
_target_: fucbcore.policies.Regression
first: 8 # outcomes of each arm before the first fit
refresh: 0.125 # fit again when the outcomes have grown by this share
noise: 0.35 # how far a drawn law strays from the fitted one, in standard errors
threshold: 22 # the fall in chi-square that earns a new feature its place
