# An existing Ray cluster.
kind: cluster
address: auto # or host:port of its head
