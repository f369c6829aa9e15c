arguments:
- -m
- scenario=Earnings
- functional=Capped
- policy=Leader,fucb
- horizons=[100, 300]
- replications=2
- backend=serial
- report=False
- tracking=False
- output=own
cells:
  b386c4c98489:
    d: 1
    gamma: 1.0
    alpha: null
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
    output: own
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: false
    debug: false
    limits:
      cells: 100000
      cpu_hours: 100000
      replication_hours: 24
      memory_gb: null
    functional:
      _target_: __main__.Capped
      lipschitz: null
      cap: 30
      name: Capped
    family:
      name: stated
    scenario:
      _target_: __main__.Earnings
      support: '[0.0, 60.0]'
      name: Earnings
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
      _target_: __main__.Leader
      name: Leader
    engine:
      kind: sequential
      name: sequential
    backend:
      kind: serial
      name: serial
  77387fb3d3a8:
    d: 1
    gamma: 1.0
    alpha: null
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
    output: own
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    report: false
    tracking: false
    debug: false
    limits:
      cells: 100000
      cpu_hours: 100000
      replication_hours: 24
      memory_gb: null
    functional:
      _target_: __main__.Capped
      lipschitz: null
      cap: 30
      name: Capped
    family:
      name: stated
    scenario:
      _target_: __main__.Earnings
      support: '[0.0, 60.0]'
      name: Earnings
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
      kind: sequential
      name: sequential
    backend:
      kind: serial
      name: serial
