"""Logarithm and exponential in plain arithmetic, accurate to a few units in the last place.

A call into the C library stops a loop from being vectorised. These do not.
"""

import math
from typing import Any

import numpy as np
from numba import types

from fucbcore.compiled.cache import inline
from fucbcore.compiled.memory import intrinsic

LN2 = math.log(2)
_LN2_REST = 2.3190468138462996e-17  # ln 2 - LN2
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_NORMAL = 2.0**-1022
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, 0, -1))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), generate))


_bits = _reinterpret(types.float64, types.int64)
from_bits = _reinterpret(types.int64, types.float64)


@intrinsic
def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@inline
def _polynomial(coefficients: Any, x: float) -> float:
    """Evaluate a polynomial by Horner's rule, on its odd and even powers apart.

    That halves the chain of operations that must wait for each other.
    """
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for index in range(2, len(coefficients), 2):
        odd, even = (
            _fma(odd, square, coefficients[index]),
            _fma(even, square, coefficients[index + 1]),
        )
    return _fma(odd, x, even)


@inline
def log(x: float) -> float:
    """Return ln x for finite x. Below 2^-1022 it is minus infinity."""
    exponent = (_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(_bits(x) - (exponent << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = _polynomial(_ATANH_SERIES, square)
    result = _fma(float(exponent), LN2, _fma(series * square, ratio, 2 * ratio))
    return result if x >= _SMALLEST_NORMAL else (-math.inf if x >= 0 else math.nan)


@inline
def log1p(x: float) -> float:
    rounded = 1 + x
    lost = x - (rounded - 1)
    return log(rounded) + (lost / rounded if rounded > 0 else 0.0)


@inline
def _exp_parts(x: float) -> tuple[float, float]:
    """Return a power of two and a rest, with exp(x) = power * (1 + rest)."""
    x = -708.0 if x < -708.0 else (709.0 if x > 709.0 else x)
    exponent = np.rint(x * (1 / LN2))
    reduced = _fma(exponent, -_LN2_REST, _fma(exponent, -LN2, x))
    series = _polynomial(_EXP_SERIES, reduced)
    # Adding 2^52 leaves the whole number in the low bits.
    power = from_bits(_bits(exponent + (2.0**52 + 1023)) << 52)
    return power, _fma(series * reduced, reduced, reduced)


@inline
def exp(x: float) -> float:
    power, rest = _exp_parts(x)
    return 0.0 if x < -708.0 else (math.inf if x > 709.0 else _fma(power, rest, power))


@inline
def expm1(x: float) -> float:
    power, rest = _exp_parts(x)
    return math.inf if x > 709.0 else _fma(power, rest, power - 1)
