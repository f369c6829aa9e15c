# Bumps at every scale: one instance for every n, on which both gamma and alpha are tight.
_target_: fucbcore.scenarios.Multiscale
