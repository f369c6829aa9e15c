# The expectation of a symmetric kernel of two or three draws.
_target_: fucbcore.functionals.UFunctional
kernel: max_of_two # max_ or min_ of_two or of_three, or the dotted name of a function
variation: null # of your kernel in one argument
lipschitz: null # null for the proven C
