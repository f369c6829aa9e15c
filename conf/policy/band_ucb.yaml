# The functional at the best edge of a confidence band. Needs no C.
_target_: fucbcore.policies.BandUCB
beta: 2.01
refresh: 0.125 # an arm with S outcomes is scored anew after refresh * S arrivals
