"""From a trial's rows to estimates with intervals. docs/trials.md says what is estimated."""
