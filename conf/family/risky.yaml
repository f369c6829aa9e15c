# A line along which the mean rises while Gini welfare and CVaR fall.
_target_: fucbcore.families.Risky
support: [0, 1]
