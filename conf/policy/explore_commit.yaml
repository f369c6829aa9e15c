# Explore evenly, then keep the best arm.
_target_: fucbcore.policies.ExploreCommit
factor: 1 # times H^(2/3) pulls an arm, for H subjects a bin
