"""Functionals of an outcome law. docs/reference/functionals.md has their formulas and constants."""

from fucbcore.functionals.base import Functional
from fucbcore.functionals.entropy import Atkinson, AtkinsonWelfare, Entropy, MeanLogDeviation, Theil
from fucbcore.functionals.kolm import Kolm, KolmWelfare
from fucbcore.functionals.l_functional import LFunctional
from fucbcore.functionals.lorenz import (
    AbsoluteGini,
    AbsoluteSchutz,
    Gini,
    GiniMeanDifference,
    GiniWelfare,
    Lorenz,
    Schutz,
    SchutzWelfare,
)
from fucbcore.functionals.moments import Mean, MeanVariance, Moment, Variance
from fucbcore.functionals.order import OrderFunctional
from fucbcore.functionals.poverty import FGT, Headcount, RelativeHeadcount, Sen
from fucbcore.functionals.quantiles import CVaR, Quantile, TrimmedMean, WinsorizedMean
from fucbcore.functionals.sums import SumFunctional
from fucbcore.functionals.u_functional import UFunctional

__all__ = [
    "FGT", "AbsoluteGini", "AbsoluteSchutz", "Atkinson", "AtkinsonWelfare", "CVaR", "Entropy",
    "Functional", "Gini", "GiniMeanDifference", "GiniWelfare", "Headcount", "Kolm", "KolmWelfare",
    "LFunctional", "Lorenz", "Mean", "MeanLogDeviation", "MeanVariance", "Moment",
    "OrderFunctional", "Quantile", "RelativeHeadcount", "Schutz", "SchutzWelfare", "Sen",
    "SumFunctional", "Theil", "TrimmedMean", "UFunctional", "Variance", "WinsorizedMean",
]  # fmt: skip
