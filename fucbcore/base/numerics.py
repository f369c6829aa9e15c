"""Exact rounding of powers, and points for integration."""

import functools
import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np

from fucbcore.base.arrays import Array


@functools.lru_cache(maxsize=1024)
def as_fraction(value: float) -> Fraction:
    """Return the simple fraction that a float stands for, such as 1/10 for 0.1."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(value)


@functools.lru_cache(maxsize=4096)
def ceil_power(base: int, exponent: Fraction, factor: float = 1) -> int:
    """Return ceil(factor * base^exponent) exactly. In floats, ceil(100000 ** (1/5)) would be 11."""
    scale = as_fraction(factor)
    with localcontext(prec=80):
        power = Decimal(base) ** (Decimal(exponent.numerator) / exponent.denominator)
        return max(1, math.ceil(power * scale.numerator / scale.denominator - Decimal("1e-40")))


def paper_per_axis(n: int, d: int, gamma: float, factor: float = 1) -> int:
    """Return P of Corollary 3.2, the number of bins along each covariate."""
    return ceil_power(n, 1 / (2 * as_fraction(gamma) + d), factor)


def dense(values: Array) -> Array:
    """Return the values as the contiguous, writable floats that kernels take.

    They are copied only if need be. `np.require` takes far longer to find that out.
    """
    values = np.asarray(values, float, order="C")
    return values if values.flags.writeable else values.copy()


def by_arm(table: Array) -> Array:
    """Return a subjects-by-arms table as one contiguous row for each arm, for fast loops.

    Kernels return the transpose of such an array, so passing their results on copies nothing.
    """
    return dense(table.T)


@functools.cache
def _irrational_steps(count: int) -> Array:
    primes = (k for k in range(2, 10**6) if all(k % j for j in range(2, math.isqrt(k) + 1)))
    return np.sqrt([next(primes) for _ in range(count)]) % 1


def spread_points(size: int, dimensions: int, rng: np.random.Generator, sets: int = 1) -> Array:
    """Return sets of evenly spread points in the unit cube, shaped (sets, size, dimensions).

    Averages over a set are unbiased. The first coordinate has one point in each of `size` strata,
    and the others follow a randomly shifted Kronecker sequence.
    """
    order = np.arange(size)
    points = np.empty((sets, size, dimensions))
    points[..., 0] = (order + rng.random((sets, size))) / size
    if dimensions > 1:
        shifted = np.outer(order, _irrational_steps(dimensions - 1))
        shifted = shifted + rng.random((sets, 1, dimensions - 1))
        points[..., 1:] = shifted - np.floor(shifted)
    return points
