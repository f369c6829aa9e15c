# Bins apart, and a weighted sample of them where there are many.
kind: binwise
max_bins: null # bins run in a replication before they are sampled; null to choose by cost
