"""Exponents and verdicts, which `fucbcore.theory` defines."""

from fucbcore.theory.exponents import Fit, fit_exponent, fitted_horizons
from fucbcore.theory.verdicts import Evidence, judge

__all__ = ["Evidence", "Fit", "fit_exponent", "fitted_horizons", "judge"]
