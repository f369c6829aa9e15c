arguments:
- 'true'
cells:
  75d569e9965c:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    horizons:
    - 100
    - 400
    replications: 2
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    tracking: true
    limits:
      cells: 100000
      cpu_hours: 100000
      replication_hours: 24
      memory_gb: null
    functional:
      _target_: fucbcore.functionals.Mean
      lipschitz: null
      name: mean
    family:
      _target_: fucbcore.families.Bernoulli
      support:
      - 0
      - 1
      name: bernoulli
    scenario:
      _target_: fucbcore.scenarios.Crossing
      name: crossing
    covariates:
      _target_: fucbcore.covariates.Uniform
      name: uniform
    partition:
      _target_: fucbcore.partitions.Cubic
      per_axis: null
      factor: 1
      gamma: null
      discrete: condition
      name: cubic
    policy:
      _target_: fucbcore.policies.FUCB
      beta: 3.414213562373095
      name: fucb
    engine:
      kind: auto
      max_bins: null
      name: auto
    backend:
      kind: serial
      name: serial
  01ddde3c64ca:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    horizons:
    - 100
    - 400
    replications: 2
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    tracking: true
    limits:
      cells: 100000
      cpu_hours: 100000
      replication_hours: 24
      memory_gb: null
    functional:
      _target_: fucbcore.functionals.Mean
      lipschitz: null
      name: mean
    family:
      _target_: fucbcore.families.Bernoulli
      support:
      - 0
      - 1
      name: bernoulli
    scenario:
      _target_: fucbcore.scenarios.Crossing
      name: crossing
    covariates:
      _target_: fucbcore.covariates.Uniform
      name: uniform
    partition:
      _target_: fucbcore.partitions.Cubic
      per_axis: null
      factor: 1
      gamma: null
      discrete: condition
      name: cubic
    policy:
      _target_: fucbcore.policies.Thompson
      optimism: 1
      refresh: 0.125
      name: thompson
    engine:
      kind: auto
      max_bins: null
      name: auto
    backend:
      kind: serial
      name: serial
