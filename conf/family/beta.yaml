# The line from Beta(1, shape) to Beta(shape, 1), with a uniform share `floor`.
_target_: fucbcore.families.Beta
shape: 8
floor: 0.1
support: [0, 1]
