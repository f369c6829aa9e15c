"""Simulation studies of functional sequential treatment allocation with covariates."""

import sys
from importlib.metadata import PackageNotFoundError, version

from fucb import _home  # noqa: F401

# isort: split
from dashboards import Sweep, load
from fucbcore import (
    Allocator,
    InvalidInput,
    covariates,
    families,
    functionals,
    partitions,
    policies,
    scenarios,
)
from fucbcore.base.errors import CodeError
from fucbcore.policies import PythonPolicy
from fucbcore.scenarios import Model
from pipeline.support.errors import CellsFailed, SweepError
from pipeline.sweep import sweep

__all__ = [
    "Allocator", "CellsFailed", "CodeError", "InvalidInput", "Model", "PythonPolicy", "Sweep",
    "SweepError", "covariates", "families", "functionals", "load", "partitions", "policies",
    "scenarios", "sweep",
]  # fmt: skip

try:
    __version__ = version("fucb")
except PackageNotFoundError:  # a clone that was never installed
    __version__ = "unknown"

# So that `from fucb.policies import FUCB` works too.
for _module in (covariates, families, functionals, partitions, policies, scenarios):
    sys.modules[_module.__name__.replace("fucbcore", "fucb")] = _module
