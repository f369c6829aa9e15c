# Thompson sampling with Dirichlet weights. Needs no C.
_target_: fucbcore.policies.Thompson
optimism: 1 # the weight of one imagined good outcome
refresh: 0.125 # an arm with S outcomes is scored anew after refresh * S arrivals
