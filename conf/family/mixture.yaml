# The line between two bounded scipy.stats laws, each a name and its arguments.
_target_: fucbcore.families.Mixture
start: [beta, 2, 5]
end: [beta, 5, 2]
