"""A law of `scipy.stats` whose outcomes are moved in to a support, and its true value.

This is the one adapter for scipy's laws. `scenarios.Model` and `families.Mixture` both use it.
"""

import contextlib
import copy
import time
import warnings
from typing import Any

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.base.errors import CodeError
from fucbcore.families.discretising import (
    NotALaw,
    Points,
    RefinedLaw,
    lattice_points,
    summed_points,
)
from fucbcore.functionals import Functional
from fucbcore.plugins.output_checks import require_following

CELLS = 2**13
_SHARES = special.ndtr(np.linspace(-7, 7, 129))  # of the quantiles at which cells start anew
VETTED_DRAWS = 5000
# Of CPU time, for one value of a cdf. A model needs half a million values, which then take half an
# hour. The slowest law that scipy 1.17 has below this limit takes a fifth of it.
_SLOWEST_CDF_SECONDS = 3e-3
# scipy wraps these laws' draws round a circle that starts here, and does not wrap their cdfs.
_CIRCLE_STARTS = {"vonmises": -np.pi, "vonmises_line": -np.pi, "wrapcauchy": 0.0}
_MOST_WRAPPED = 1e-7  # of the mass
# Their parameter is a list for each subject.
_WITH_LISTS = ("poisson_binom",)


def _is_unfrozen(law: Any) -> bool:
    """Return whether it is a law such as `rv_histogram(...)`, which needs no parameters."""
    return hasattr(law, "freeze") and not law.numargs


class ScipyLaw:
    """One face for frozen laws, such as `norm(0, 1)`, and random variables, such as `Normal()`.

    `is_frozen` says whether the law follows from its `parameters`, each of which is a number or
    has one for each subject. Any other law is only asked through its own methods.
    """

    def __init__(self, law: Any) -> None:
        self.law = law = law() if _is_unfrozen(law) else law
        self._family = getattr(law, "dist", None)
        self.parameters: dict[str, Any] = {}  # a random variable does not tell its own
        if self._family is not None:
            names = [*(self._family.shapes or "").replace(",", " ").split(), "loc", "scale"]
            self.parameters = dict(zip(names, law.args, strict=False)) | law.kwds
        self.is_frozen = self._family is not None and self._family.name not in _WITH_LISTS
        kinds = [kind.__name__ for kind in type(law).__mro__]
        is_variable = hasattr(law, "icdf")  # these have a `pdf` even if they are discrete
        self.is_discrete = (
            "DiscreteDistribution" in kinds if is_variable else not hasattr(law, "pdf")
        )

    @staticmethod
    def takes(law: Any) -> bool:
        """Return whether it is a law with all its parameters, as opposed to a family of laws."""
        if hasattr(law, "freeze"):
            return _is_unfrozen(law)
        can_draw = hasattr(law, "rvs") or hasattr(law, "sample")
        return hasattr(law, "cdf") and hasattr(law, "support") and can_draw

    @property
    def name(self) -> str:
        """The name by which the user knows the law, such as `zipf`."""
        if self._family is None:
            return type(self.law).__name__
        is_named = self._family.name not in (None, "Distribution")
        return self._family.name if is_named else type(self._family).__name__

    def refusal(self, reason: object) -> CodeError:
        return CodeError(f"The law {self.name} cannot be used: {reason}.")

    def rows(self, size: int) -> Array:
        """Return a frozen law's parameters, with a row for each of `size` subjects."""
        columns = [np.broadcast_to(one, size) for one in self.parameters.values() or [0]]
        return np.array(columns, float).T

    def at(self, row: Array) -> "ScipyLaw":
        """Return it with other parameters. Freezing it anew would take longer than its integral."""
        other = copy.copy(self)
        other.parameters = dict(zip(self.parameters, row, strict=False))
        return other

    @property
    def _shift(self) -> Any:
        """scipy loses a discrete law's fractional `loc`, in its draws and at its atoms."""
        return self.parameters.get("loc", 0) if self.is_discrete else 0

    def _unshifted(self, method: str, *arguments: Any, **keywords: Any) -> Array:
        owner, parameters = self._family or self.law, self.parameters
        if self._family is not None and self.is_discrete:
            parameters = parameters | {"loc": 0}
        with np.errstate(all="ignore"):
            return getattr(owner, method)(*arguments, **parameters | keywords)

    def ends(self) -> Array:
        """Return the ends of its own support, which are NaN where its parameters are not valid."""
        ends = self._unshifted("support")
        return np.array(np.broadcast_arrays(*(end + self._shift for end in ends)), dtype=float)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if not hasattr(self.law, "rvs"):
            return self.law.sample(() if self.ends()[0].ndim else size, rng=rng)
        return self._shift + self._unshifted("rvs", size=size, random_state=rng)

    def quantiles(self, shares: Array) -> Array:
        return self._shift + self._unshifted("ppf" if hasattr(self.law, "ppf") else "icdf", shares)

    def cdf(self, outcomes: Array) -> Array:
        places = outcomes - self._shift
        if self.is_on_lattice:
            places = np.floor(places)  # some have no cdf between whole numbers
        return np.clip(self._unshifted("cdf", places), 0, 1)

    def censored_cdf(self, outcomes: Array, support: tuple[float, float]) -> Array:
        """Return the cdf once outcomes are censored. `outcomes` has a column for each subject."""
        if not (self.is_frozen and self.is_on_lattice and self._has_only_pmf):
            with warnings.catch_warnings(action="ignore"):  # of scipy's integrals in far tails
                return np.where(outcomes < support[1], self.cdf(outcomes), 1.0)
        # scipy would add up every mass below each outcome, however far that is.
        distinct, which = np.unique(self.rows(outcomes.shape[1]), axis=0, return_inverse=True)
        cdf = np.empty(outcomes.shape)
        for number, row in enumerate(distinct):
            atoms, masses = self.at(row).points(support) or (np.empty(0), np.empty(0))
            below = np.searchsorted(atoms, outcomes[:, which == number], side="right")
            cdf[:, which == number] = np.append(0, masses.cumsum())[below]
        return cdf

    def pdf(self, outcomes: Array) -> Array:
        return self._unshifted("pdf", outcomes)

    @property
    def is_on_lattice(self) -> bool:
        """Whether its values are whole numbers, apart from a shift."""
        return self.is_discrete and not hasattr(self._family, "xk")

    @property
    def _has_only_pmf(self) -> bool:
        from scipy import stats  # slow to import, and whoever has a law has done so

        return getattr(type(self._family), "_cdf", None) is stats.rv_discrete._cdf

    def _unshifted_points(self, low: float, high: float) -> Points | None:
        if not self.is_on_lattice:
            return self._family.xk, self._family.pk  # type: ignore[union-attr]
        lowest, highest = np.ravel(self._unshifted("support")).astype(float)
        first, last = np.clip([np.floor(low), np.ceil(high)], lowest, highest)
        if self._has_only_pmf:
            return summed_points(lambda k: self._unshifted("pmf", k), lowest, highest, last)
        return lattice_points(lambda k: self._unshifted("cdf", k), first, last)

    def points(self, support: tuple[float, float]) -> Points | None:
        """Return the censored values of one subject's discrete law, and their probabilities.

        The result is None for a continuous law, or one with so many atoms that it passes for one.
        """
        if not self.is_discrete:
            return None
        try:
            found = self._unshifted_points(*(np.array(support) - self._shift))
        except NotALaw as reason:
            raise self.refusal(reason) from None
        if found is None:
            return None
        values, masses = np.clip(found[0] + self._shift, *support).astype(float), found[1]
        distinct, which = np.unique(values[masses > 0], return_inverse=True)
        return distinct, np.bincount(which, masses[masses > 0]) / masses.sum()

    def continuous(self, support: tuple[float, float], cells: int = CELLS) -> RefinedLaw:
        """Return the censored law on cells that follow its mass."""
        low, high = support

        def cdf(z: Array) -> Array:
            with warnings.catch_warnings(action="ignore"):  # of scipy's integrals in far tails
                return np.where(z < 1, self.cdf(low + (high - low) * z), 1.0)

        def survival(z: Array) -> Array:
            method = "ccdf" if hasattr(self.law, "ccdf") else "sf"
            with warnings.catch_warnings(action="ignore"):
                return np.where(z < 1, self._unshifted(method, low + (high - low) * z), 0.0)

        knots = np.empty(0)
        if not self.is_discrete:
            # scipy's root finders fail in some tails, and a user's own law may have no quantiles.
            failures = ValueError, RuntimeError, AttributeError
            with contextlib.suppress(*failures), warnings.catch_warnings(action="ignore"):
                knots = (self.quantiles(_SHARES).clip(low, high) - low) / (high - low)
        if not np.isfinite(knots).any():
            knots = RefinedLaw(cdf, support, (1.0,), cells // 2).unit_quantiles(_SHARES)
        law = RefinedLaw(cdf, support, (1.0,), cells, np.unique(knots[np.isfinite(knots)]))
        if not self.is_discrete and (hasattr(self.law, "sf") or hasattr(self.law, "ccdf")):
            law.survival = survival
        return law

    def score(self, functional: Functional, cells: int = CELLS) -> float:
        """Return the functional's score of the law, censored to the functional's support.

        Parameters that are not valid give NaN.
        """
        if np.isnan(self.ends()).any():
            return np.nan
        if points := self.points(functional.support):
            return functional.score(*points)
        try:
            return functional.score_of_law(self.continuous(functional.support, cells))
        except NotALaw as reason:
            raise self.refusal(reason) from None

    def require_quick(self) -> None:
        """Refuse a law whose cdf is so slow that its true values would never be ready."""
        if self.is_discrete:
            return
        places = self.draw(1, np.random.default_rng(0)).repeat(16)

        def seconds() -> float:
            start = time.thread_time()
            self.cdf(places)
            return (time.thread_time() - start) / len(places)

        # The first call may import or compile something.
        if all((each := seconds()) > _SLOWEST_CDF_SECONDS for _ in range(3)):
            raise self.refusal(
                f"one value of its cdf takes {1000 * each:.0f} ms, and true values need hundreds "
                f"of thousands. Give a law that takes under {1000 * _SLOWEST_CDF_SECONDS:.0f} ms, "
                "such as scipy.stats.rv_histogram of this one"
            )

    def require_unwrapped(self, owner: Component, where: str) -> None:
        """Refuse a circular law that `loc` or `scale` has moved off its circle, however little."""
        if (start := _CIRCLE_STARTS.get(self.name)) is None:
            return
        wrapped = np.max(1 + self.cdf(np.array(start)) - self.cdf(np.array(start + 2 * np.pi)))
        if wrapped > _MOST_WRAPPED:
            raise CodeError(
                f"{owner.name}'s draws do not follow its cdf {where} ({self.name}): scipy wraps "
                f"{wrapped:.2g} of them round the circle. Leave out `loc` and `scale`."
            )

    def require_true_draws(
        self, owner: Component, where: str, drawn: Array, support: tuple[float, float]
    ) -> None:
        """Refuse a law whose draws, once censored, do not follow what true values come from.

        A law may be the user's own, and a few of scipy's draw against their cdf.
        """
        drawn = np.clip(drawn, *support).astype(float)
        places = np.quantile(drawn, np.linspace(0, 1, 41), method="nearest")
        slack = 1e-12 * np.abs(places) + 1e-300
        places = np.concatenate([places - slack, places + slack])  # either side of an atom
        if points := self.points(support):
            cdf = np.append(0, points[1].cumsum())[np.searchsorted(points[0], places, "right")]
        else:
            cdf = np.where(places < support[1], self.cdf(places) * (places >= support[0]), 1)
        require_following(owner, f"{where} ({self.name})", drawn, places, cdf)
