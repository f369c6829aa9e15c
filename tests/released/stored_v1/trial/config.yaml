arguments:
- scenario=trial
- scenario.path=trial.csv
- scenario.arm=t
- scenario.outcome=y
- scenario.covariates=[x]
- scenario.placebos=2
- horizons=[200]
- replications=2
- backend=serial
- tracking=false
- output=tr
cells:
  403fa4f01027:
    d: 1
    gamma: 1.0
    alpha: null
    arms: 2
    delay: 0
    batch: 1
    horizons:
    - 200
    replications: 2
    seed: 0
    output: tr
    dry_run: false
    skip_invalid: false
    trace: false
    worst_case_over: null
    tracking: false
    limits:
      cells: 100000
      cpu_hours: 100000
      replication_hours: 24
      memory_gb: null
    functional:
      _target_: fucbcore.functionals.GiniWelfare
      lipschitz: null
      name: gini_welfare
    family:
      name: empirical
    scenario:
      _target_: pipeline.trial.TrialSpec
      path: trial.csv
      arm: t
      outcome: y
      covariates:
      - x
      categorical: null
      lower_is_better: false
      support: null
      neighbours: null
      placebos: 2
      encoding: null
      separator: null
      decimal: null
      sheet: null
      missing: []
      name: trial
      content: 1629f7aa2771363f
    covariates:
      name: empirical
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
