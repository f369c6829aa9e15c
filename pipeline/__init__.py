"""The stages from a command to MLflow: config, run, results and tracking."""

from pipeline import _compat

_compat.install()
