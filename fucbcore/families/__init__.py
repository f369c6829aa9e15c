"""Families of outcome laws. docs/reference/models.md describes them."""

from fucbcore.families.base import Family, Line
from fucbcore.families.curves import Discrete, TruncatedNormal
from fucbcore.families.lines import Bernoulli, Beta, Income, Risky
from fucbcore.families.mixture import Mixture

__all__ = [
    "Bernoulli", "Beta", "Discrete", "Family", "Income", "Line", "Mixture", "Risky",
    "TruncatedNormal",
]  # fmt: skip
