# Skewed, with a mass at zero. The lists give theta = 0 and theta = 1.
_target_: fucbcore.families.Income
zeros: [0.35, 0.05]
medians: [0.08, 0.35]
sigma: 0.7
support: [0, 1]
