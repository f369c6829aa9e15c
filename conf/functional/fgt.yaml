# Foster-Greer-Thorbecke poverty, minimised; by default the poverty gap.
_target_: fucbcore.functionals.FGT
line: null # in the outcome's units; null for the middle of a family's support
power: 1
lipschitz: null # null for the proven C
