"""A law of `scipy.stats` whose outcomes are moved in to a support, and its true value."""

import copy
from typing import Any

import numpy as np
from scipy import special

from fucbcore.functionals import Functional
from fucbcore.laws import Array, Law

CELLS = 2**13
_SHARES = special.ndtr(np.linspace(-7, 7, 129))  # of the quantiles at which cells start anew
_MOST_ATOMS = 100_000


class ScipyLaw:
    """One face for frozen laws, such as `norm(0, 1)`, and random variables, such as `Normal()`."""

    def __init__(self, law: Any) -> None:
        self.law = law = law() if hasattr(law, "freeze") else law  # `rv_histogram` comes unfrozen
        self.is_frozen = hasattr(law, "dist")
        self.parameters: dict[str, Any] = {}  # a random variable does not tell its own
        if self.is_frozen:
            names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            self.parameters = dict(zip(names, law.args, strict=False)) | law.kwds
            self._is_discrete = hasattr(law.dist, "pmf")
        else:
            self._is_discrete = "DiscreteDistribution" in [c.__name__ for c in type(law).__mro__]

    @staticmethod
    def takes(law: Any) -> bool:
        is_frozen = hasattr(law, "dist") or (hasattr(law, "freeze") and not law.numargs)
        return hasattr(law, "cdf") and (is_frozen or hasattr(law, "icdf"))

    def ends(self) -> Array:
        """Of its own support, which are NaN where its parameters are not valid."""
        with np.errstate(invalid="ignore"):
            return np.array(self.law.support(), dtype=float)

    def at(self, row: Array) -> "ScipyLaw":
        """With other parameters. Freezing a law anew would take longer than integrating it."""
        other = copy.copy(self)
        other.parameters = dict(zip(self.parameters, row, strict=False))
        return other

    @property
    def _shift(self) -> Any:
        """scipy loses a discrete law's fractional `loc`, in its draws and at its atoms."""
        return self.parameters.get("loc", 0) if self._is_discrete else 0

    def _unshifted(self, method: str, *arguments: Any, **keywords: Any) -> Array:
        parameters = self.parameters | ({"loc": 0} if self.is_frozen and self._is_discrete else {})
        owner = self.law.dist if self.is_frozen else self.law
        with np.errstate(all="ignore"):
            return getattr(owner, method)(*arguments, **keywords, **parameters)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.is_frozen:
            return self._shift + self._unshifted("rvs", size=size, random_state=rng)
        return self.law.sample(() if self.ends()[0].ndim else size, rng=rng)

    def quantiles(self, shares: Array) -> Array:
        return self._shift + self._unshifted("ppf" if self.is_frozen else "icdf", shares)

    def cdf(self, outcomes: Array) -> Array:
        places = outcomes - self._shift
        if self._is_discrete and self._listed is None:
            places = np.floor(places)  # some have no cdf between whole numbers
        return self._unshifted("cdf", places).clip(0, 1)

    @property
    def _listed(self) -> Array | None:
        return getattr(self.law.dist, "xk", None) if self.is_frozen else None

    def _atoms(self) -> Array | None:
        """A discrete law's unshifted values, unless they are so many that it passes for smooth."""
        if not self._is_discrete or self._listed is not None:
            return self._listed
        first, last = self._unshifted("ppf" if self.is_frozen else "icdf", _SHARES[[0, -1]])
        return np.arange(first, last + 0.5) if last - first <= _MOST_ATOMS else None

    def score(self, functional: Functional, cells: int = CELLS) -> float:
        """On the functional's support. Parameters that are not valid give NaN."""
        low, high = functional.support
        quantiles = self.quantiles(_SHARES)
        if not (quantiles := quantiles[np.isfinite(quantiles)]).size:
            return np.nan
        if (atoms := self._atoms()) is not None:
            masses = np.diff(self._unshifted("cdf", atoms), prepend=0)
            values = np.clip(atoms + self._shift, low, high)
            return functional.score(values[masses > 0], masses[masses > 0])

        def cdf(z: Array) -> Array:
            return np.where(z < 1, self.cdf(low + (high - low) * z), 1.0)

        knots = np.unique((quantiles.clip(low, high) - low) / (high - low))
        return functional.score_of_law(Law(cdf, (low, high), (1.0,), cells, knots))
