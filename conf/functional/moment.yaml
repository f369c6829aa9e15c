# E Y^order.
_target_: fucbcore.functionals.Moment
order: 2
lipschitz: null # null for the proven C
