# Every arm with the same probability.
_target_: fucbcore.policies.Uniform
