arguments:
- -m
- scenario=trial
- scenario.path=t.csv
- scenario.arm=t
- scenario.outcome=y
- horizons=[100, 300]
- replications=2
- backend=serial
- report=False
- tracking=False
- output=trial
cells:
  a881e737c8c7:
    d: 0
    gamma: 1.0
    alpha: null
    arms: 3
    delay: 0
    batch: 1
    explore: 0
    horizons:
    - 100
    - 300
    replications: 2
    precision: null
    seed: 0
    output: trial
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
      _target_: fucbcore.functionals.GiniWelfare
      lipschitz: null
      name: gini_welfare
    family:
      name: empirical
    scenario:
      _target_: pipeline.trial.TrialSpec
      path: t.csv
      arm: t
      outcome: y
      covariates: []
      categorical: null
      lower_is_better: false
      success: null
      where: null
      strata: null
      cluster: null
      propensity: null
      weights: null
      groups: 8
      support: null
      neighbours: null
      placebos: null
      encoding: null
      separator: null
      decimal: null
      sheet: null
      row_names: null
      date_format: null
      missing: []
      keep: []
      name: trial
      content: c405ebf945915103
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
      parts: null
      control: true
      name: auto
    backend:
      kind: serial
      name: serial
