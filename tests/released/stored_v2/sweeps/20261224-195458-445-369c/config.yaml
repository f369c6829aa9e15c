arguments:
- -m
- functional=mean
- policy=fucb,famoss
- explore=0,0.5
- horizons=[100, 300]
- replications=2
- backend=serial
- report=False
- tracking=True
cells:
  c560d18d478e:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    explore: 0
    horizons:
    - 100
    - 300
    replications: 2
    precision: null
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: true
    debug: false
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
      _target_: fucbcore.families.Beta
      shape: 8
      floor: 0.1
      support:
      - 0
      - 1
      name: beta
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
      parts: null
      control: true
      name: auto
    backend:
      kind: serial
      name: serial
  da0360edf2c8:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    explore: 0.5
    horizons:
    - 100
    - 300
    replications: 2
    precision: null
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: true
    debug: false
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
      _target_: fucbcore.families.Beta
      shape: 8
      floor: 0.1
      support:
      - 0
      - 1
      name: beta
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
      parts: null
      control: true
      name: auto
    backend:
      kind: serial
      name: serial
  d1cd12ecff37:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    explore: 0
    horizons:
    - 100
    - 300
    replications: 2
    precision: null
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: true
    debug: false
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
      _target_: fucbcore.families.Beta
      shape: 8
      floor: 0.1
      support:
      - 0
      - 1
      name: beta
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
      _target_: fucbcore.policies.FAMOSS
      beta: 0.2506265664160401
      name: famoss
    engine:
      kind: auto
      max_bins: null
      parts: null
      control: true
      name: auto
    backend:
      kind: serial
      name: serial
  e0a56ad11bd6:
    d: 1
    gamma: 1.0
    alpha: 0.5
    arms: 2
    delay: 0
    batch: 1
    explore: 0.5
    horizons:
    - 100
    - 300
    replications: 2
    precision: null
    seed: 0
    output: results
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: true
    debug: false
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
      _target_: fucbcore.families.Beta
      shape: 8
      floor: 0.1
      support:
      - 0
      - 1
      name: beta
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
      _target_: fucbcore.policies.FAMOSS
      beta: 0.2506265664160401
      name: famoss
    engine:
      kind: auto
      max_bins: null
      parts: null
      control: true
      name: auto
    backend:
      kind: serial
      name: serial
