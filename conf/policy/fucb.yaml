# The paper's Policy 1.
_target_: fucbcore.policies.FUCB
beta: 3.414213562373095 # 2 + sqrt(2)
