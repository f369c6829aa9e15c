# The share at or below the poverty line, minimised.
_target_: fucbcore.functionals.Headcount
line: null # in the outcome's units; null for the middle of a family's support
lipschitz: null # null for the proven C
