# Bins apart, and a weighted sample of them where there are many.
kind: binwise
max_bins: null # bins run in a replication before they are sampled; null to choose by cost
parts: null # the most tasks that share one replication's bins; null for one to every 10 s
control: true # take the predictable noise out of F-UCB's regret
weighting: true # make the rare bins that starve their best arm common, and weight them down
