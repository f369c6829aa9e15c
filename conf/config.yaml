defaults:
  - _self_
  - functional: gini_welfare
  - family: beta
  - scenario: crossing
  - covariates: uniform
  - partition: cubic
  - policy: fucb
  - engine: auto
  - backend: auto
  # `target=mean` has the policy pursue another functional than the one it is scored on.
  - optional functional@target: null

d: 1 # continuous covariates
gamma: 1.0 # Hölder exponent, in (0, 1]
alpha: 0.5 # margin exponent, in [0, 1]
arms: 2
delay: 0 # subjects treated before an outcome is seen
batch: 1 # outcomes that arrive together
explore: 0 # the chance of a fair draw in place of the policy's choice; above 0, each run is analysed

horizons: null # a list of n; null for a ladder from 10 to 10^6 subjects a bin
replications: 10
precision: null # a relative standard error of mean regret, such as 0.005, to add replications for
seed: 0

# The keys below hold for the whole command.
output: results
dry_run: false # stop after the plan
skip_invalid: false # leave out cells that break an assumption
trace: false # record every decision of one replication of each cell
worst_case_over: null # a swept key, over which to take the largest regret at each n
report: true # draw the figures and the report
tracking: true # log to MLflow
debug: false # run your own formulas uncompiled, in this process, and let their exceptions through
limits:
  cells: 100000
  cpu_hours: 100000
  replication_hours: 24 # of one replication, both as estimated and in real time
  memory_gb: null # of one replication; null for this machine's memory, or a cluster's

hydra:
  help:
    app_name: python -m pipeline.sweep
    template: |
      Simulate binned F-UCB and its rivals, and compare their regret with the paper's rates.

        python -m pipeline.sweep [-m] key=value ...
        python -m pipeline.sweep -m d=1,2,3
        python -m pipeline.sweep -m functional=mean,cvar policy=fucb,thompson 'horizons=[1e4,1e5]'
        python -m pipeline.sweep -m +experiment=rates

      `fucb sweep` is the same command. With -m, commas sweep a key. Choices (group=name):

      $APP_CONFIG_GROUPS
      Keys and their values (key=value):

      $CONFIG
      --cfg job prints one cell's config. -cd FOLDER adds your own config files.
