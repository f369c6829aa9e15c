# Binwise where the bins never interact, and otherwise sequential.
kind: auto
max_bins: null # bins run in a replication before they are sampled; null to choose by cost
