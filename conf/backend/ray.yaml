# Ray on this machine, started and stopped by the command.
kind: ray
workers: null # null for every core that this process may use
