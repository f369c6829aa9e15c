"""The true mean and CVaR of every law of `scipy.stats`, against an independent sum or quadrature.

Each law is tried at scipy's own example parameters: in a `Model` whose support cuts off both of its
tails, and in `families.Mixture`. The tests run the same comparison.
"""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

from fucbcore import InvalidInput, families
from fucbcore import functionals as fn
from fucbcore.base.arrays import Array
from fucbcore.populations.stated import Stated
from fucbcore.scenarios import Model

EXAMPLES = [(name, tuple(given)) for name, given in distcont + distdiscrete if type(name) is str]
LEVEL = 0.2  # of CVaR
Support = tuple[float, float]


class Outcome(NamedTuple):
    """`error` is the larger of the two, as a share of the support, unless there is a `refusal`."""

    error: float | None
    refusal: str | None
    seconds: float


def _by_sum(law: Any, support: Support) -> Array:
    low, high = support
    atoms = np.arange(max(law.support()[0], np.floor(low) - 1000), np.ceil(high) + 1)
    masses = law.pmf(atoms)
    masses[-1] += 1 - masses.sum()
    values, in_tail = atoms.clip(low, high), np.diff(masses.cumsum().clip(0, LEVEL), prepend=0)
    return np.array([values @ masses, values @ in_tail / LEVEL])


def _by_quadrature(law: Any, support: Support) -> Array:
    low, high = support
    breaks = np.append(law.ppf([0.001, LEVEL, 0.5, 0.999]), law.support()).clip(low, high)

    def area(top: float) -> float:
        edges = np.unique(np.append(breaks, support).clip(low, top))
        pieces = itertools.pairwise(edges)
        return sum(
            integrate.quad(lambda y: np.clip(law.cdf(y), 0, 1), *piece, epsabs=1e-8)[0]
            for piece in pieces
        )

    return np.array([high - area(high), breaks[1] - area(breaks[1]) / LEVEL])


def reference(law: Any, support: Support) -> Array:
    """Return the censored law's mean and CVaR, by a plain sum or by scipy's `quad`."""
    with warnings.catch_warnings(action="ignore"):
        return (_by_quadrature if hasattr(law, "pdf") else _by_sum)(law, support)


def _compared(law: Any, found: Callable[[], tuple[Support, list[float]]]) -> Outcome:
    start = time.process_time()
    try:
        support, values = found()
    except InvalidInput as refusal:
        return Outcome(None, str(refusal), time.process_time() - start)
    seconds = time.process_time() - start
    error = np.abs(values - reference(law, support)).max() / (support[1] - support[0])
    return Outcome(float(error), None, seconds)


def _functionals(support: Support) -> list[fn.Functional]:
    return [fn.Mean(support=support), fn.CVaR(support=support, level=LEVEL)]


def in_a_model(law: Any, support: Support | None = None) -> Outcome:
    """Compare the values that a sweep would use, after all of its checks on the law."""
    if support is None:
        low, high = law.ppf([0.03, 0.98])
        width = high - low or 5  # one atom may hold both quantiles
        support = float(low - 0.05 * width), float(high + 0.3 * width)

    class OfThisLaw(Model):
        def laws(self, x: Array) -> list[Any]:
            return [law, stats.uniform(*self.support)]

    def found() -> tuple[Support, list[float]]:
        stated, (mean, cvar) = OfThisLaw(support=support), _functionals(support)
        tabulated = Stated(functional=mean, stated=stated).scores(np.array([[0.5]]))
        return support, [mean.from_score(tabulated[0, 0]), stated.values(cvar, [[0.5]])[0, 0]]

    return _compared(law, found)


def in_a_mixture(law: Any) -> Outcome:
    """Compare the start of the line from this law to a uniform one."""

    def found() -> tuple[Support, list[float]]:
        family = families.Mixture(start=law, end=stats.uniform(-0.5, 2))
        return family.support, [one.of_law(family.law(0)) for one in _functionals(family.support)]

    return _compared(law, found)


def main() -> None:
    for title, compare in (("Model", in_a_model), ("Mixture", in_a_mixture)):
        outcomes = [(name, compare(getattr(stats, name)(*given))) for name, given in EXAMPLES]
        errors = [(one.error, name) for name, one in outcomes if one.error is not None]
        refused = {name: one.seconds for name, one in outcomes if one.refusal}
        slowest = sorted((one.seconds, name) for name, one in outcomes)[::-1][:5]
        print(f"{title}: {len(errors)} of {len(outcomes)} examples are taken.")
        print("  Largest errors:", *(f"{name} {e:.1e}" for e, name in sorted(errors)[::-1][:5]))
        print("  Slowest:", *(f"{name} {seconds:.0f} s" for seconds, name in slowest))
        print(f"  Refused, within {max(refused.values(), default=0):.1f} s:", *refused, flush=True)
