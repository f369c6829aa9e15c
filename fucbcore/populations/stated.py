"""The subjects of a `scenarios.Model`, whose true values are integrated and then tabulated."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import CodeError, InvalidInput, InvalidValue, Unsupported, raised
from fucbcore.base.numerics import spread_points
from fucbcore.compiled.random import uniforms
from fucbcore.covariates import Covariates, Space
from fucbcore.families.scipy_laws import CELLS, VETTED_DRAWS, ScipyLaw
from fucbcore.functionals import Functional
from fucbcore.partitions.schemes import MOST_DIMENSIONS
from fucbcore.plugins.output_checks import check_covariates, require_rowwise, unit_result
from fucbcore.populations import tabulation
from fucbcore.populations.base import Population, Subjects
from fucbcore.scenarios import Model

_SURVEYED, _PILOTS = 2**16, 16
_TOLERANCE = 1e-7  # as a share of the range of the true values
_ROUNDING = 1e-14  # of a sum over all cells, as a share of it
# Functionals work on outcomes less the support's lower end. At this many standard deviations from
# it, rounding leaves them four digits of the differences between arms.
_FURTHEST_LOW_END = 1e10


class _Table(NamedTuple):
    kinds: list[Any]  # of the arms' laws
    pieces: list[tabulation.Piece]
    tolerance: float


def _kind(law: ScipyLaw) -> Any:
    """Return what, besides the values of its parameters, makes a law the one that it is."""
    if not law.is_frozen:
        return None
    return law.law.dist.name, list(law.parameters)


class Stated(Population):
    """The subjects of a user's `Model`, which states each arm's law at x."""

    stated: Model
    covariates: Covariates = Covariates()
    d: int = 1

    described = "a model of stated laws"

    def validate(self) -> None:
        self._store(d=checks.whole("d", self.d, at_least=1, at_most=MOST_DIMENSIONS))
        if self.d < (fewest := self.stated.fewest_covariates):
            raise Unsupported(f"{self.stated.name} needs d={fewest} or more, and not d={self.d}.")
        check_covariates(self.covariates)
        self.check_domain(self.functional)
        x = self._spread(_PILOTS)
        self._store(arms=len(self.stated.checked_laws(x)))
        for law in self._laws(x[:1]):
            law.require_quick()
        require_rowwise(self.stated, "laws", self._signatures, x)
        for point in x[[1, -2]]:
            self._vet_draws(point)
        self._check_resolution(x)

    def check_domain(self, functional: Functional) -> None:
        if functional.support != self.stated.support:
            allowed = f"the model's, {self.stated.support}"
            raise InvalidValue("functional.support", functional.support, allowed)

    @property
    def space(self) -> Space:
        return Space(self.d, self.covariates)

    @property
    def subject_seconds(self) -> float:
        return 5e-7 * self.arms

    def _spread(self, size: int) -> Array:
        """Return the covariates of evenly spread subjects, which are the same on every call."""
        shares = spread_points(size, self.space.dimensions, np.random.default_rng(0))[0]
        return self._points(shares)

    def _points(self, shares: Array) -> Array:
        return unit_result(self.stated, "placed", shares.shape, self.space.from_shares(shares))

    def _laws(self, x: Array) -> list[ScipyLaw]:
        laws = self.stated.checked_laws(x)
        if len(laws) != self.arms:
            raise CodeError(f"{self.stated.name}.laws must always give the same number of laws.")
        return laws

    def _signatures(self, x: Array) -> Array:
        """Return a row of numbers for each subject, which differ if the subjects' laws do."""
        quartiles = np.tile([[0.25], [0.75]], len(x))
        # scipy's search for a discrete law's quantiles can fail, or never end.
        return np.hstack(
            [
                self._places(x, law)
                if law.is_frozen and law.is_on_lattice
                else law.quantiles(quartiles).T
                for law in self._laws(x)
            ]
        )

    def _vet_draws(self, point: Array) -> None:
        """Refuse the model if an arm's draws at this point do not follow its law."""
        many = self._laws(np.tile(point, (VETTED_DRAWS, 1)))
        for arm, law in enumerate(self._laws(point[None])):
            drawn = many[arm].draw(VETTED_DRAWS, np.random.default_rng(0))
            where = f"for arm {arm} at x = {point.round(3).tolist()}"
            law.require_true_draws(self.stated, where, drawn, self.stated.support)

    def _check_resolution(self, x: Array) -> None:
        """Refuse a support whose lower end lies so far off that rounding would hide the gaps."""
        many = x.repeat(_PILOTS, axis=0)
        outcomes = self._outcomes(self._laws(many), len(many), np.random.default_rng(0))
        spread, distance = outcomes.std(), np.median(outcomes) - self.stated.support[0]
        if np.ptp(outcomes) and distance > _FURTHEST_LOW_END * spread:
            allowed = (
                f"an interval that starts within {_FURTHEST_LOW_END * spread:.0e} of the outcomes, "
                f"whose spread of {spread:.3g} would otherwise be lost in rounding"
            )
            raise InvalidValue(f"{self.stated.name}.support", self.stated.support, allowed)

    def _outcomes(self, laws: list[ScipyLaw], size: int, rng: np.random.Generator) -> Array:
        drawn = np.array([law.draw(size, rng) for law in laws], dtype=float)
        if np.isnan(drawn).any():
            raise CodeError(f"{self.stated.name}.laws gave a law that drew NaN.")
        return drawn.clip(*self.stated.support).T

    def _places(self, x: Array, law: ScipyLaw) -> Array:
        """Return what a table is looked up by: the law's parameters if it tells them, or else x."""
        if not law.is_frozen:
            return x
        return np.array(
            [np.broadcast_to(one, len(x)) for one in law.parameters.values() or [0]], float
        ).T

    def _exact(self, arm: int, law: ScipyLaw, cells: int = CELLS) -> Callable[[Array], float]:
        """Return a function that integrates an arm's true score at one of its `_places`."""

        def score(place: Array) -> float:
            there = law.at(place) if law.is_frozen else self._laws(place[None])[arm]
            try:
                return there.score(self.functional, cells)
            except InvalidInput:
                raise
            except (ValueError, RuntimeError) as error:  # from scipy's root finders
                raise raised(f"Integrating {self.stated.name}'s law for arm {arm}", error) from None

        return score

    @functools.cached_property
    def _table(self) -> _Table:
        x = self._spread(_SURVEYED)
        laws = self._laws(x)
        places = [self._places(x, law) for law in laws]
        pilots = [np.unique(own[:: _SURVEYED // _PILOTS], axis=0) for own in places]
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
        tolerance = float(_TOLERANCE * np.ptp(fine) + noise)
        pieces = [
            tabulation.tabulate(self._exact(arm, law), places[arm], tolerance)
            for arm, law in enumerate(laws)
        ]
        return _Table(list(map(_kind, laws)), pieces, tolerance)

    def scores(self, x: Array) -> Array:
        """Return each arm's true score, with a row for each subject."""
        return self._scores(x, self._laws(x))

    def _scores(self, x: Array, laws: list[ScipyLaw]) -> Array:
        table = self._table
        if list(map(_kind, laws)) != table.kinds:
            raise CodeError(f"{self.stated.name}.laws must give each arm one kind of law at all x.")
        scores = [
            tabulation.look_up(table.pieces[arm], self._exact(arm, law), self._places(x, law))
            for arm, law in enumerate(laws)
        ]
        if not np.isfinite(scores).all():
            raise CodeError(f"{self.stated.name}.laws gave a law that scipy cannot integrate.")
        return np.array(scores).T

    def _gaps_of(self, scores: Array) -> Array:
        gaps = scores.max(axis=1, keepdims=True) - scores
        return np.where(gaps > 2 * self._table.tolerance, gaps, 0.0)  # closer arms tie

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        x = self._points(uniforms(size * self.space.dimensions, rng).reshape(-1, size).T)
        laws = self._laws(x)
        return Subjects(x, self._outcomes(laws, size, rng), self._gaps_of(self._scores(x, laws)))

    def gaps(self, subjects: Subjects) -> Array:
        return subjects.truth

    @functools.cached_property
    def _losses(self) -> tuple[Array, Array]:
        gaps = self._gaps_of(self.scores(self._spread(_SURVEYED)))
        return gaps.mean(axis=0), (gaps > 0).mean(axis=0)

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        return self._losses

    def check(self, n: int) -> None:
        if not self._losses[0].any():
            raise Unsupported(
                f"{self.functional.name} is the same for every arm of {self.stated.name}, so no "
                "policy has any regret. Choose another model or functional."
            )
