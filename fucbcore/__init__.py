"""The mathematics of functional sequential treatment allocation with covariates."""

from fucbcore import covariates, families, functionals, partitions, policies, scenarios
from fucbcore.allocator import Allocator
from fucbcore.checks import InvalidInput

__all__ = [
    "Allocator", "InvalidInput", "covariates", "families", "functionals", "partitions", "policies",
    "scenarios",
]  # fmt: skip
