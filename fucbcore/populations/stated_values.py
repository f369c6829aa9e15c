"""One functional's true scores on a `scenarios.Model`, integrated once and then looked up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.errors import CodeError, InvalidInput, raised
from fucbcore.families.scipy_laws import CELLS, ScipyLaw
from fucbcore.functionals import Functional
from fucbcore.populations import tabulation

_PILOTS = 16
_TOLERANCE = 1e-7  # as a share of the range of the true values
_ROUNDING = 1e-14  # of a sum over all cells, as a share of it
_EQUAL = 1e-8  # scores that differ by this share of their size may differ only by their errors
_LEAST_GAP = 16  # tolerances, beside which the table's error is small


def _kind(law: ScipyLaw) -> Any:
    """Return what, besides the values of its parameters, makes a law the one that it is."""
    if not law.is_frozen:
        return None
    return law.law.dist.name, list(law.parameters)


def places_of(x: Array, law: ScipyLaw) -> Array:
    """Return what a table is looked up by: the law's parameters if it tells them, or else x."""
    return law.rows(len(x)) if law.is_frozen else x


class StatedValues:
    """A `Valuation` whose thetas are the scores themselves.

    `laws_at` gives the arms' laws of the model called `name`, and `sample` has the covariates
    around which the scores are tabulated.
    """

    def __init__(
        self,
        functional: Functional,
        name: str,
        laws_at: Callable[[Array], list[ScipyLaw]],
        sample: Array,
    ) -> None:
        self._functional, self._name, self._laws_at = functional, name, laws_at
        laws = laws_at(sample)
        places = [places_of(sample, law) for law in laws]
        pilots = [np.unique(own[:: len(sample) // _PILOTS], axis=0) for own in places]
        fine, coarse = (
            np.concatenate(
                [
                    list(map(self._exact(arm, law, cells), pilots[arm]))
                    for arm, law in enumerate(laws)
                ]
            )
            for cells in (CELLS, CELLS // 2)
        )
        # No table can be more exact than the integrals that it is made of.
        noise = np.abs(fine - coarse).max() + _ROUNDING * np.abs(fine).max()
        self._tolerance = float(_TOLERANCE * np.ptp(fine) + noise)
        if np.ptp(fine) <= _EQUAL * np.abs(fine).max():  # no table could follow mere noise
            self._tolerance = max(self._tolerance, _EQUAL * float(np.abs(fine).max()))
        self._kinds = list(map(_kind, laws))
        self._pieces = [
            tabulation.tabulate(self._exact(arm, law), places[arm], self._tolerance)
            for arm, law in enumerate(laws)
        ]
        known = np.array(list(map(tabulation.interpolate, self._pieces, places)))
        # The share of subjects who each need an integral of their own.
        self.untabulated = float(np.isnan(known).any(axis=0).mean())
        self.span = float(np.ptp(np.append(known[~np.isnan(known)], fine)))

    def _exact(self, arm: int, law: ScipyLaw, cells: int = CELLS) -> Callable[[Array], float]:
        """Return a function that integrates an arm's true score at one of its `places_of`."""

        def score(place: Array) -> float:
            there = law.at(place) if law.is_frozen else self._laws_at(place[None])[arm]
            try:
                return there.score(self._functional, cells)
            except InvalidInput:
                raise
            except (ValueError, RuntimeError) as error:  # from scipy's root finders
                raise raised(f"Integrating {self._name}'s law for arm {arm}", error) from None

        return score

    def scores(self, x: Array, laws: list[ScipyLaw], *, in_bulk: bool = False) -> Array:
        """Return each arm's true score, with a row for each subject, given their `laws`.

        `in_bulk` is for points that may crowd into some corner which the table lacks. A score then
        depends on the other rows too, within the tolerance.
        """
        if list(map(_kind, laws)) != self._kinds:
            raise CodeError(f"{self._name}.laws must give each arm one kind of law at all x.")
        tolerance = self._tolerance if in_bulk else None
        scores = [
            tabulation.look_up(piece, self._exact(arm, law), places_of(x, law), tolerance)
            for arm, (law, piece) in enumerate(zip(laws, self._pieces, strict=True))
        ]
        if not np.isfinite(scores).all():
            raise CodeError(f"{self._name}.laws gave a law that scipy cannot integrate.")
        return np.array(scores).T

    @property
    def least_gap(self) -> float:
        return _LEAST_GAP * self._tolerance

    @property
    def typical_slope(self) -> float:
        return 1.0

    def at(self, theta: Array) -> Array:
        return theta

    def gaps(self, theta: Array) -> Array:
        gaps = theta.max(axis=1, keepdims=True) - theta
        return np.where(gaps > 2 * self._tolerance, gaps, 0.0)  # closer arms tie

    def coarsened(self) -> "StatedValues":
        return self
