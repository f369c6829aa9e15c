"""What a leap needs to know of an arm's law: how its outcomes move the estimate.

Each outcome has an influence z on the estimate, scaled to variance 1, and an arm's state is the
mean of its z. For a small mean the estimate is off by that mean times a standard deviation. For a
large one it is off by as much as the functional can be, on a sample that is just as unlikely. So
the rare errors that starve an arm have their true chances, also for a skewed law or a quantile.
"""

import contextlib
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import InvalidInput
from fucbcore.compiled.structs import Struct, zeros
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import influence, scores_of_laws
from fucbcore.populations.known import KnownLaws

ATOMS = 64
# A tilt multiplies the chance of z by exp(linear z + square z^2). Number 0 changes nothing. Then
# come a ladder of tilts downwards, the same upwards, and some that gather z below its mean, so
# that an arm seems both poor and steady.
RUNGS, RUNG_RATIO, STEEPEST = 560, 1.25, 8.0
_LADDER = STEEPEST / RUNG_RATIO ** np.arange(RUNGS)
_GATHERING = [
    (-2 * pull * depth, -pull)
    for depth in (0.1, 0.25, 0.5, 0.8, 1.2, 1.8)
    for pull in (0.25, 1, 4, 16)
]
TILTS = np.array([(0, 0), *((-t, 0) for t in _LADDER), *((t, 0) for t in _LADDER), *_GATHERING])
FIRST_DOWN, FIRST_UP, FIRST_GATHERING = 1, 1 + RUNGS, 1 + 2 * RUNGS
SLIGHT_TILT = 1e-4  # below this, sums over the atoms round, and z is as good as normal

SLOPES, FARTHEST_MEAN = 257, 4.0  # the table of slopes runs from -4 to 4 in the mean of z
_TRIED_TILTS = np.array([0.02, 0.03, 0.045, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.4, 3.4, 5, 8, 1e4])
_SLIGHT = 3  # so many of those give the standard deviation
_MATCHED_TILTS = np.geomspace(1e-3, 1e3, 32)
# An end of z is flat if groups with this mass lie this close to it. Its tail then has this slope.
_FLAT_MASS, _FLAT, _TAIL = 0.05, 0.02, 0.6
_MOST_TRIES = 4
_BAND_SIZE = 1e3  # the sample size whose confidence band smooths an influence
_ADDED_MASS = 0.02
_SECONDS = 1.5  # for a slow functional's scores
_SAME_LAW = 0.002  # laws whose thetas are this close share a table


class ArmLaw(Struct):
    atoms: Annotated[Array, "f8", ATOMS]  # the values of z
    masses: Annotated[Array, "f8", ATOMS]
    slopes: Annotated[Array, "f8", SLOPES]  # the estimate's error over the mean of z
    log_norms: Annotated[Array, "f8", len(TILTS)]  # ln E exp(linear z + square z^2), by tilt
    deviation: float  # the influence's standard deviation
    lowest: float  # the least and the greatest error of an estimate
    highest: float
    most_single: float  # a longer leap draws the sum of its z from a normal law
    score: float
    has_flat_end: int  # whether its influence is flat among the worst outcomes, as a median's is
    hope: float  # the most influence that an outcome at an end or in the middle could have


def _standardised(values: Array, masses: Array) -> Array | None:
    """Return the values with mean 0 and variance 1, or None if they do not vary."""
    centred = values - masses @ values
    deviation = np.sqrt(masses @ centred**2)
    return centred / deviation if deviation > 1e-9 * np.abs(values).max() else None


def _tilted(masses: Array, direction: Array, tilts: Array) -> tuple[Array, Array]:
    """Return the law under each tilt along a direction, and its divergence from the law itself."""
    laws = special.softmax(np.log(masses) + np.outer(tilts, direction), axis=1)
    return laws, special.rel_entr(laws, masses).sum(axis=1)


class _Reweighted:
    """One law in at most `ATOMS` groups of outcomes, and the functional of its reweightings."""

    def __init__(self, functional: Functional, outcomes: Array, masses: Array) -> None:
        held, self.has_flat_end = masses > 1e-12, False
        self._functional, self._outcomes = functional, outcomes[held]
        self._all = masses[held] / masses[held].sum()
        # The groups are smaller in both tails.
        angles = np.arccos(1 - 2 * (np.cumsum(self._all) - self._all / 2))
        ranks = np.arange(held.sum()) if held.sum() <= ATOMS else np.floor(ATOMS * angles / np.pi)
        self._groups = np.unique(ranks, return_inverse=True)[1]
        self.masses: Array = np.bincount(self._groups, self._all).astype(float)
        self._levels = np.bincount(self._groups, self._all * self._outcomes) / self.masses

    def scores(self, laws: Array) -> Array:
        """Return the score of each row of masses on the groups."""
        spread = (laws / self.masses)[:, self._groups] * self._all
        return scores_of_laws(self._functional, self._outcomes, spread)

    def hope(self) -> float:
        """Return the most influence of an outcome at an end of the support, or at the median."""
        low, high = self._functional.support
        outcomes, law = np.concatenate([[low], self._outcomes, [high]]), np.pad(self._all, 1)
        laws = np.tile((1 - _ADDED_MASS) * law, (4, 1))
        laws[[1, 2, 3], [0, int(np.searchsorted(law.cumsum(), 0.5)), -1]] += _ADDED_MASS
        scores = scores_of_laws(self._functional, outcomes, laws)
        return max(float(scores[1:].max() - scores[0]), 0) / _ADDED_MASS

    def direction(self, law: Array) -> Array:
        """Return the z of each group at a reweighted law, or the outcome where it has no z."""
        effects = influence(self._functional, self._levels, law, _BAND_SIZE)
        for values in (effects, self._levels - self._levels[0]):
            if (direction := _standardised(values, self.masses)) is not None:
                return direction
        return np.zeros(len(law))

    def atoms(self) -> Array:
        """Return each group's z, which is its influence unless that is flat at an end.

        A median's influence has two values, and yet the median goes on falling if the lower
        outcomes gather at their lowest. Such an end gets a tail, so that z can go as far.
        """
        direction = self.direction(self.masses)
        atoms, ranks = direction.copy(), special.ndtri(self.masses.cumsum() - self.masses / 2)
        for sign in (-1, 1):
            flat = np.flatnonzero(sign * direction > (sign * direction).max() - _FLAT)
            laws = np.zeros((3, len(atoms)))
            laws[0, flat], laws[1, flat[0]], laws[2, flat[-1]] = self.masses[flat], 1, 1
            whole, *ends = sign * self.scores(laws / laws.sum(axis=1, keepdims=True))
            if self.masses[flat].sum() > _FLAT_MASS and max(ends) > whole + 1e-9 * abs(whole):
                start = flat[0] if ends[1] > ends[0] else flat[-1]
                atoms[flat] += sign * _TAIL * np.abs(ranks[flat] - ranks[start])
                self.has_flat_end |= sign < 0
        return (atoms - self.masses @ atoms) / np.sqrt(np.cov(atoms, aweights=self.masses, ddof=0))

    def _as_likely(self, direction: Array, divergence: float) -> Array:
        """Return the law under the steepest tilt along a direction, up to this divergence."""
        tilts = _MATCHED_TILTS
        for _ in range(2):
            laws, reached = _tilted(self.masses, direction, tilts)
            last = max(int(np.searchsorted(reached, divergence)) - 1, 0)
            tilts = np.linspace(tilts[last], tilts[min(last + 1, len(tilts) - 1)], 48)
        return laws[last]

    def farthest(self, atoms: Array, sign: int) -> tuple[Array, Array]:
        """Return ever further means of z on one side, and the farthest score that is as likely.

        The influence changes as the law does, so each step also tries that of the last step's law.
        """
        laws, divergences = _tilted(self.masses, sign * atoms, _TRIED_TILTS)
        scores, last = self.scores(laws), self.masses
        centre = self.scores(last[None])[0]
        for step, divergence in enumerate(divergences):
            tried, last = last, laws[step]
            # A fall is what starves an arm, so it is followed further than a rise.
            for _ in range(_MOST_TRIES if sign < 0 else 1):
                tried = self._as_likely(sign * self.direction(tried), divergence)
                gain = sign * (self.scores(tried[None])[0] - scores[step])
                if gain > 0:
                    scores[step], last = scores[step] + sign * gain, tried
                if gain <= 0.01 * abs(scores[step] - centre):
                    break
        return laws @ atoms, scores


def _log_norms(atoms: Array, masses: Array) -> Array:
    norms, steep = TILTS[:, 0] ** 2 / 2, np.abs(TILTS).max(axis=1) >= SLIGHT_TILT
    exponents = np.outer(TILTS[steep, 0], atoms) + np.outer(TILTS[steep, 1], atoms**2)
    norms[steep] = special.logsumexp(exponents, b=masses, axis=1)
    return norms


def _set_atoms(row: Any, atoms: Array, masses: Array) -> None:
    row["atoms"], row["masses"] = 0.0, 0.0
    row["atoms"][: len(atoms)], row["masses"][: len(atoms)] = atoms, masses
    row["log_norms"] = _log_norms(atoms, masses)
    row["most_single"] = min(4 + 4 * (masses @ atoms**3) ** 2, 64)


def _describe(row: Any, law: _Reweighted) -> None:
    """Fill in one `ArmLaw`."""
    row["score"] = law.scores(law.masses[None])[0]
    with contextlib.suppress(InvalidInput):  # a functional need not exist at the support's ends
        row["hope"] = law.hope()
    if len(law.masses) == 1:  # any z will do, since its slopes are 0
        _set_atoms(row, np.array([-1.0, 1.0]), np.array([0.5, 0.5]))
        return
    atoms = law.atoms()
    _set_atoms(row, atoms, law.masses)
    row["has_flat_end"] = law.has_flat_end
    (below, low), (above, high) = law.farthest(atoms, -1), law.farthest(atoms, 1)
    means, errors = np.append(below[::-1], above), np.append(low[::-1], high) - row["score"]
    places = np.linspace(-FARTHEST_MEAN, FARTHEST_MEAN, SLOPES)
    # A tabulated quantile moves in small steps, so the slope at 0 is fitted to several points.
    slopes, inner = errors / means, slice(len(below) - _SLIGHT, len(below) + _SLIGHT)
    slopes[inner] = central = errors[inner] @ means[inner] / (means[inner] @ means[inner])
    row["slopes"] = np.interp(places, np.maximum.accumulate(means), slopes)
    row["deviation"] = abs(central)
    row["lowest"], row["highest"] = min(errors.min(), 0), max(errors.max(), 0)


def described(functional: Functional, outcomes: Array, masses: Array) -> NDArray[Any]:
    """Return an `ArmLaw` for each row of masses on the outcomes."""
    table = zeros(ArmLaw, len(masses))
    for row, law in zip(table, masses, strict=True):
        _describe(row, _Reweighted(functional, outcomes, law))
    return table


def made_normal(table: NDArray[Any], *, keeps_skew: bool) -> NDArray[Any]:
    """Return the laws with a normal z, and unless `keeps_skew` with errors in proportion to it."""
    normal = table.copy()
    atoms, masses = special.roots_hermitenorm(ATOMS)
    _set_atoms(normal[0], atoms, masses / masses.sum())
    for field in ("atoms", "masses", "log_norms", "most_single"):
        normal[field] = normal[field][0]
    if not keeps_skew:
        normal["slopes"] = normal["deviation"][:, None]
        normal["lowest"], normal["highest"] = -np.inf, np.inf
    return normal


def least_rarity(table: NDArray[Any]) -> float:
    """Return the least I / delta^2 of these laws, where a fall by delta has the divergence I."""
    least, places = np.inf, np.linspace(-FARTHEST_MEAN, FARTHEST_MEAN, SLOPES)
    for row in table:
        atoms, masses = (row[key][row["masses"] > 0] for key in ("atoms", "masses"))
        laws, divergences = _tilted(masses, -atoms, _TRIED_TILTS)
        means = laws @ atoms
        falls = np.minimum(-means * np.interp(means, places, row["slopes"]), -row["lowest"])
        least = np.min(divergences[falls > 0] / falls[falls > 0] ** 2, initial=least)
    return float(least)


def _spread_out(keys: Array, chosen: list[int], among: Keys, most: int) -> None:
    """Add rows to `chosen`, each the farthest of those `among` from all that it has."""
    distances = np.full(len(among), np.inf)
    for place in range(most):
        if place == len(chosen):
            if distances.max() < _SAME_LAW:
                return
            chosen.append(int(among[distances.argmax()]))
        distances = np.minimum(distances, np.abs(keys[among] - keys[chosen[place]]).max(axis=1))


class TabulatedLaws(NamedTuple):
    """The `ArmLaw`s of some of a population's laws, each of which stands for those near it."""

    table: NDArray[Any]
    keys: Array
    population: KnownLaws
    theta_range: float

    def nearest(self, shares: Array, theta: Array) -> Keys:
        """Return the number in `table` of each point's and arm's law. `theta` is by point."""
        from scipy.spatial import KDTree  # which most sweeps never need

        keys = _keys(self.population, shares, theta, self.theta_range)
        return KDTree(self.keys).query(keys)[1].reshape(theta.shape).astype(np.int64)


def _keys(population: KnownLaws, shares: Array, theta: Array, theta_range: float) -> Array:
    """Return a row for each point and arm, in which like laws have like numbers."""
    if population.theta_fixes_law:
        return theta.reshape(-1, 1)
    # Elsewhere the same score can belong to quite another law.
    arms = np.tile(np.arange(population.arms), len(theta))
    places = shares.repeat(population.arms, axis=0) / 2
    return np.column_stack([theta.ravel() / theta_range, 2 * arms, places])


def tabulated(
    population: KnownLaws, functional: Functional, shares: Array, n: int, most: int
) -> TabulatedLaws:
    """Tabulate about `most` laws that stand for all arms' at these points.

    The first eighth of the points matter most, and get half of the laws.
    """
    theta = population.theta(shares, n, population.curve_of(functional))
    theta_range = float(np.ptp(theta)) or 1.0
    keys, chosen = _keys(population, shares, theta, theta_range), list[int]()
    cost = functional.value_seconds
    seconds = 2 * len(_TRIED_TILTS) * (ATOMS * cost(ATOMS) + 2 * cost(1000))
    most = max(int(min(_SECONDS / seconds, most)), 2 * population.arms)
    _spread_out(keys, chosen, np.arange(max(len(keys) // 8, population.arms)), most // 2)
    _spread_out(keys, chosen, np.arange(len(keys)), most)
    points, arms = np.divmod(chosen, population.arms)
    outcomes, masses = population.law_table(population.points(shares[points]), n)
    table = described(functional, outcomes, masses[arms, np.arange(len(points))])
    return TabulatedLaws(table, keys[chosen], population, theta_range)
