# The lower-bound instance of Theorem 3.9.
_target_: fucbcore.scenarios.Bumps
resolution: null # cubes along an axis; null for the proof's, which grows with n
height: 1 # as a multiple of the proof's
pattern: 0 # seeds the signs
