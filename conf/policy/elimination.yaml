# Perchet and Rigollet's successive elimination.
_target_: fucbcore.policies.Elimination
threshold: 1 # times their radius
