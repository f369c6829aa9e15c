# Sen's poverty index, minimised.
_target_: fucbcore.functionals.Sen
line: null # in the outcome's units; null for the middle of a family's support
lipschitz: null # null for the proven C
