# Ray on this machine, unless the work is shorter than Ray's start.
kind: auto
workers: null # null for every core that this process may use; a number always starts Ray
