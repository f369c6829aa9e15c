"""Seeded random models whose exponent is known by construction.

In each region the gap is a distance to some set, raised to a power p. If that set lacks k of the
cube's dimensions, the share of subjects with a gap below t vanishes as t^(k/p). The least k/p is
the model's margin exponent. The gaps are Lipschitz, so gamma is 1.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import fucb

KINDS = ("plane", "sphere", "patch", "edge", "line", "point", "corner")
POWERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6)
LEAST_SHARE = 1e-3


class Region(NamedTuple):
    """The subjects within `width` of a set. The `challenger` arm ties with the best one on it."""

    kind: str
    power: float
    share: float
    centre: Any
    normal: Any
    ripple: Any  # the gap is scaled by a smooth wave in this direction
    height: float
    crosses: bool
    challenger: int

    @property
    def lacking(self) -> int:
        """The number of the cube's dimensions that the set lacks."""
        d = len(self.centre)
        return {"point": d, "corner": d, "line": max(d - 1, 1)}.get(self.kind, 1)

    @property
    def width(self) -> float:
        """About the distance from the set within which `share` of the cube lies."""
        if self.kind in ("sphere", "patch"):
            return self.share ** (1 / len(self.centre)) / 4
        return self.share ** (1 / self.lacking) / (1 if self.kind in ("edge", "corner") else 2)

    def distances(self, x: Any) -> Any:
        """Return each point's distance to the set, which is signed for a plane or a sphere."""
        offsets = x - self.centre
        along = offsets @ self.normal
        if self.kind in ("plane", "edge"):
            return along
        squares = np.einsum("ij,ij->i", offsets, offsets)
        if self.kind == "sphere":
            return np.sqrt(squares) - 1.5 * self.width
        aside = np.sqrt(np.maximum(squares - along**2, 0))
        if self.kind == "patch":
            return np.hypot(along, np.maximum(aside - 1.5 * self.width, 0))
        return aside if self.kind == "line" and len(self.centre) > 1 else np.sqrt(squares)


class Problem(NamedTuple):
    """A random model, the `alpha` that its cell claims, and whether it is stated as a `Model`."""

    d: int
    arms: int
    regions: list[Region]
    tilt: float
    is_stated: bool
    alpha: float = 0

    @property
    def margin(self) -> float:
        """The true margin exponent, up to the 1 beyond which it gains nothing."""
        return min(1, *(region.lacking / region.power for region in self.regions))

    @property
    def exponent(self) -> float:
        return 1 - (1 + self.margin) / (2 + self.d)

    def means(self, x: Any) -> Any:
        """Return each arm's mean outcome, with a row for each subject."""
        gaps, sign = np.full((self.arms, len(x)), 0.4), np.ones(len(x))
        for region in self.regions:
            distance = region.distances(x)
            scale = region.height * (1 + 0.3 * np.sin(x @ region.ripple))
            gap = scale * np.minimum(np.abs(distance) / region.width, 3) ** region.power
            gaps[region.challenger] = np.minimum(gaps[region.challenger], gap)
            sign *= np.where(region.crosses & (distance < 0), -1, 1)
        best = 0.5 + gaps[1] / 2
        means = best - gaps
        means[0], means[1] = 0.5 + sign * gaps[1] / 2, 0.5 - sign * gaps[1] / 2
        return means.T


def _region(d: int, arms: int, share: float, rng: np.random.Generator) -> Region:
    kind, centre, normal = rng.choice(KINDS), rng.uniform(0.2, 0.8, d), rng.normal(size=d)
    if kind == "edge" or rng.random() < 0.3:
        normal = np.eye(d)[rng.integers(d)]
    if kind in ("edge", "corner"):
        centre = rng.integers(2, size=d).astype(float)
    crosses = kind in ("plane", "sphere") and rng.random() < 0.7
    return Region(
        str(kind),
        float(rng.choice(POWERS)),
        share,
        centre,
        normal / np.linalg.norm(normal),
        rng.normal(0, 2, d),
        rng.uniform(0.1, 0.4),
        bool(crosses),
        1 if crosses else int(rng.integers(1, arms)),
    )


@functools.cache
def problem(seed: int) -> Problem:
    """Return this seed's model. Odd seeds state it as a `Model`, and even ones as a `Scenario`.

    Half of the cells claim the true margin exponent, and the rest one that is well off.
    """
    rng = np.random.default_rng(seed)
    d, arms = int(rng.integers(1, 4)), int(rng.integers(2, 5))
    small = np.maximum(10 ** rng.uniform(-3.5, -0.7, rng.integers(3)), LEAST_SHARE)
    regions = [_region(d, arms, share, rng) for share in (rng.uniform(0.3, 0.8), *small)]
    tilt = rng.uniform(-0.8, 0.8) if rng.random() < 0.4 else 0.0
    made = Problem(d, arms, regions, tilt, is_stated=bool(seed % 2))
    factor = rng.choice([1, 1, 0.5, 1.5])
    return made._replace(alpha=math.floor(1000 * min(factor * made.margin, 1)) / 1000)


class Surfaces(fucb.scenarios.Scenario):
    seed: int = 0

    def theta(self, x: Any, setting: Any) -> Any:
        return problem(self.seed).means(x)


class Laws(fucb.Model):
    """Outcomes are normal about the means, or for every other model are 0 or 1."""

    support: Any = (0, 1)
    seed: int = 1

    def laws(self, x: Any) -> list[Any]:
        means = problem(self.seed).means(x).T
        return [stats.norm(m, 0.2) if self.seed % 4 == 1 else stats.bernoulli(m) for m in means]


def keys_of(seed: int) -> dict[str, Any]:
    """Return the keys of a sweep whose one cell is this seed's model."""
    made = problem(seed)
    keys = {"functional": "mean", "d": made.d, "alpha": made.alpha, "engine": "binwise"}
    if made.tilt:
        keys["covariates"] = {"name": "tilted", "tilt": made.tilt}
    if made.is_stated:
        return keys | {"scenario": Laws(seed=seed)}
    return keys | {"scenario": Surfaces(seed=seed), "family": "bernoulli", "arms": made.arms}
