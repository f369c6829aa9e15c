# An existing Ray cluster.
kind: cluster
address: auto # or host:port of its head
patience: 30 # seconds that a cell waits for a node with enough memory
