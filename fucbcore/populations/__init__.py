"""Where subjects come from: a family and a scenario, a stated `Model`, or a fitted trial."""
