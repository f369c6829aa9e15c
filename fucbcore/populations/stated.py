"""The subjects of a `scenarios.Model`, whose true values are integrated and then tabulated."""

import time

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import CodeError, InvalidValue, Unsupported
from fucbcore.covariates import Covariates
from fucbcore.families.scipy_laws import VETTED_DRAWS, ScipyLaw
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import scores_of_laws
from fucbcore.plugins.output_checks import require_rowwise
from fucbcore.populations import stated_cdfs
from fucbcore.populations.base import Subjects
from fucbcore.populations.known import KnownLaws, LawTable, Valuation
from fucbcore.populations.stated_values import StatedValues, places_of
from fucbcore.scenarios import Model

_SURVEYED, _PILOTS = 2**16, 16
# Functionals work on outcomes less the support's lower end. At this many standard deviations from
# it, rounding leaves them four digits of the differences between arms.
_FURTHEST_LOW_END = 1e10
# Sampling bins and the theory ask for millions of true values, so few may need an integral.
_MOST_UNTABULATED = 0.01
_COMPARED_OUTCOMES = 16  # drawn from each of two laws, to find where their cdfs differ most
# A normal law takes a thirtieth of these seconds for so many distances, and the search for L needs
# 150 times as many. Only laws whose cdf is a numerical integral or a long sum are slower.
_TIMED_PAIRS, _SLOWEST_PAIRS = 64, 0.1
# Average laws are worked out for this many boxes, from this many points in each.
_MIXED_BOXES, _MIXED_NODES, _MIXING_SECONDS = 48, 32, 0.05


class Stated(KnownLaws):
    """The subjects of a user's `Model`, which states each arm's law at x."""

    stated: Model
    covariates: Covariates = Covariates()
    d: int = 1
    alpha: float = 0.5

    described = "a model of stated laws"
    prefers_draws = True  # programs count on the columns that only the sequential engine fills
    is_slow_to_score = True

    def validate(self) -> None:
        if self.d < (fewest := self.stated.fewest_covariates):
            raise Unsupported(f"{self.stated.name} needs d={fewest} or more, and not d={self.d}.")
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
    def problem(self) -> Model:
        return self.stated

    @property
    def unknown_part(self) -> str | None:
        if not self.is_placed and self.curve.untabulated > _MOST_UNTABULATED:
            return f"{self.stated.name}'s true values, which are too irregular to tabulate"
        return super().unknown_part

    @property
    def subject_seconds(self) -> float:
        return 5e-7 * self.arms

    def _spread(self, size: int) -> Array:
        """Return the covariates of evenly spread subjects, which are the same on every call."""
        return self.points(self.spread(size, 1))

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
                places_of(x, law)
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

    @cached_property
    def _curves(self) -> dict[Functional, StatedValues]:
        return {}

    def curve_of(self, functional: Functional) -> StatedValues:
        if functional not in self._curves:
            sample = self._spread(_SURVEYED)
            self._curves[functional] = StatedValues(
                functional, self.stated.name, self._laws, sample
            )
        curve = self._curves[functional]
        if functional is not self.functional and curve.span <= curve.least_gap:
            raise Unsupported(f"{functional.name} is the same for all laws of {self.stated.name}.")
        return curve

    @cached_property
    def curve(self) -> StatedValues:
        return self.curve_of(self.functional)

    def scores(self, x: Array) -> Array:
        """Return each arm's true score, with a row for each subject."""
        return self.curve.scores(x, self._laws(x))

    def theta_at(self, x: Array, n: int, curve: Valuation | None = None) -> Array:
        values = curve if isinstance(curve, StatedValues) else self.curve
        return values.scores(x, self._laws(x), in_bulk=True) if len(x) else np.empty((0, self.arms))

    @cached_property
    def _levels(self) -> tuple[Array, bool]:
        """The outcomes at which cdfs are tabulated, and whether every arm's law is discrete."""
        x = self.extreme_points(2**13, 1)
        laws = self._laws(x)
        drawn = self._outcomes(laws, len(x), np.random.default_rng(0))
        is_discrete = all(law.is_discrete for law in laws)
        return stated_cdfs.levels_of(
            drawn, self.stated.support, is_discrete=is_discrete
        ), is_discrete

    @property
    def has_discrete_arm(self) -> bool:
        return any(law.is_discrete for law in self._laws(self._spread(_PILOTS)))

    @cached_property
    def is_slow_to_examine(self) -> bool:
        x = self._spread(_TIMED_PAIRS)

        def seconds() -> float:
            start = time.thread_time()
            self.law_distances(x, x[::-1], 1)
            return time.thread_time() - start

        # The first call may import or compile something.
        return all(seconds() > _SLOWEST_PAIRS * self.arms for _ in range(2))

    def law_table(self, x: Array, n: int) -> LawTable:
        levels, is_discrete = self._levels
        return stated_cdfs.law_table(self._laws(x), len(x), levels, is_discrete=is_discrete)

    @cached_property
    def line_slope(self) -> float | None:
        """The c_- of Assumption 2.4, on the mixtures of its worst law and its best."""
        x = self.extreme_points(_MIXED_NODES, 1)
        (outcomes, masses), scores = self.law_table(x, 1), self.theta_at(x, 1).T.ravel()
        worst, best = masses.reshape(len(scores), -1)[[scores.argmin(), scores.argmax()]]
        weights = np.linspace(0, 1, 11)[:, None]
        values = scores_of_laws(self.functional, outcomes, (1 - weights) * worst + weights * best)
        # As for a family, the line is the whole stretch or else its middle.
        for steps in (np.diff(values), np.diff(values)[1:-1]):
            if steps.min() > 1e-3 * np.ptp(values):
                return float(steps.min() * len(steps))
        return None

    def box_scores(self, functional: Functional, nodes: Array, theta: Array) -> Array:
        scores = theta.mean(axis=1)
        # That is right to second order in how far the laws vary, so only some boxes need more.
        taken = nodes[:: -(-len(nodes) // _MIXED_NODES)]
        seconds = self.arms * len(taken) * functional.value_seconds(1000)
        count = int(np.clip(_MIXING_SECONDS / seconds, 1, _MIXED_BOXES))
        widest = np.argsort(-theta.std(axis=1).max(axis=0))[:count]
        x = self.points(taken[:, widest].reshape(-1, nodes.shape[-1]))
        outcomes, masses = self.law_table(x, 1)
        masses = masses.reshape(self.arms, len(taken), len(widest), -1)
        mixed, apart = (
            scores_of_laws(functional, outcomes, laws.reshape(-1, len(outcomes)))
            for laws in (masses.mean(axis=1), masses)
        )
        # As a difference on one coarse table, most of that table's error cancels.
        change = mixed.reshape(self.arms, -1) - apart.reshape(masses.shape[:-1]).mean(axis=1)
        varies = np.ptp(masses.cumsum(axis=-1), axis=1).max(axis=-1) > 1 / 32
        scores[:, widest] += np.where(varies, change, 0)
        return scores

    def law_distances(self, x: Array, other: Array, n: int) -> Array:
        rng, support, distances = np.random.default_rng(0), self.stated.support, []
        for laws in zip(self._laws(x), self._laws(other), strict=True):
            drawn = [law.draw(len(x), rng) for law in laws for _ in range(_COMPARED_OUTCOMES // 2)]
            places = np.clip(drawn, support[0], np.nextafter(support[1], support[0]))
            here, there = (law.censored_cdf(places, support) for law in laws)
            distances.append(np.abs(here - there).max(axis=0))
        return np.max(distances, axis=0)

    def stated_holder(self, n: int) -> float | None:
        return self.stated.holder_constant

    def stated_margin(self, n: int) -> float | None:
        return self.stated.margin_constant

    def subjects_at(self, shares: Array, n: int, rng: np.random.Generator) -> Subjects:
        x = self.points(shares)
        laws = self._laws(x)
        outcomes = self._outcomes(laws, len(x), rng)
        return Subjects(x, outcomes, self.curve.gaps(self.curve.scores(x, laws)))

    def outcomes_at(
        self, shares: Array, n: int, rng: np.random.Generator, arm: int | None = None
    ) -> Array:
        laws = self._laws(self.points(shares))
        return self._outcomes(laws if arm is None else [laws[arm]], len(shares), rng)

    def gaps(self, subjects: Subjects) -> Array:
        return subjects.truth

    @cached_property
    def _losses(self) -> tuple[Array, Array]:
        gaps = self.curve.gaps(self.scores(self._spread(_SURVEYED)))
        return gaps.mean(axis=0), (gaps > 0).mean(axis=0)

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        return self._losses

    def check(self, n: int) -> None:
        if not self._losses[0].any():
            raise Unsupported(
                f"{self.functional.name} is the same for every arm of {self.stated.name}, so no "
                "policy has any regret. Choose another model or functional."
            )
