"""A law of `scipy.stats` whose outcomes are moved in to a support, and its true value."""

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
        self.law = law() if hasattr(law, "freeze") else law  # `rv_histogram` comes unfrozen
        self.is_frozen = hasattr(self.law, "dist")

    @staticmethod
    def takes(law: Any) -> bool:
        is_frozen = hasattr(law, "dist") or (hasattr(law, "freeze") and not law.numargs)
        return hasattr(law, "cdf") and (is_frozen or hasattr(law, "icdf"))

    @property
    def parameters(self) -> list[Any]:
        """Of a frozen law."""
        return [*self.law.args, *self.law.kwds.values()]

    def ends(self) -> Array:
        """Of its own support, which are NaN where its parameters are not valid."""
        with np.errstate(invalid="ignore"):
            return np.array(self.law.support(), dtype=float)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.is_frozen:
            return self.law.rvs(size=size, random_state=rng)
        return self.law.sample(() if self.ends()[0].ndim else size, rng=rng)

    def _call(self, method: str, at: Any, row: Array | None) -> Array:
        if row is None:
            return getattr(self.law, method)(at)
        given = len(self.law.args)  # freezing a law anew would take longer than integrating it
        named = dict(zip(self.law.kwds, row[given:], strict=True))
        return getattr(self.law.dist, method)(at, *row[:given], **named)

    def quantiles(self, shares: Array, row: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            return self._call("ppf" if self.is_frozen else "icdf", shares, row)

    def _atoms(self, quantiles: Array) -> Array | None:
        """A discrete law's values, unless they are so many that it may pass for continuous."""
        is_discrete = (
            hasattr(self.law.dist, "pmf")
            if self.is_frozen
            else any(cls.__name__ == "DiscreteDistribution" for cls in type(self.law).__mro__)
        )
        if not is_discrete or np.ptp(quantiles) > _MOST_ATOMS:
            return None
        if self.is_frozen and hasattr(self.law.dist, "xk"):
            listed = self.law.dist.xk
            return listed + (quantiles[0] - listed[self.law.dist.pk > 0][0])
        return np.arange(quantiles[0], quantiles[-1] + 0.5)

    def score(self, functional: Functional, row: Array | None = None, cells: int = CELLS) -> float:
        """On the functional's support. `row` replaces its parameters; invalid ones give NaN."""
        low, high = functional.support
        quantiles = self.quantiles(_SHARES, row)
        if not (quantiles := quantiles[np.isfinite(quantiles)]).size:
            return np.nan
        if (atoms := self._atoms(quantiles)) is not None:
            masses = np.diff(self._call("cdf", atoms, row), prepend=0)
            return functional.score(atoms[masses > 0].clip(low, high), masses[masses > 0])

        def cdf(z: Array) -> Array:
            return np.where(z < 1, self._call("cdf", low + (high - low) * z, row), 1.0)

        knots = np.unique((quantiles.clip(low, high) - low) / (high - low))
        return functional.score_of_law(Law(cdf, (low, high), (1.0,), cells, knots))
