"""A search for points that contradict the Hölder constant that a scenario states."""

import functools

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.populations.synthetic import Synthetic

_LINES, _STEPS, _FOLLOWED, _HALVINGS = 32, 128, 64, 30
_ROUNDING = 1e-7  # in theta


@functools.lru_cache(maxsize=256)
def contradicts_holder(population: Synthetic, constant: float) -> bool:
    """Return whether two points are found between which theta moves more than `constant` allows.

    The search walks along random lines, and halves the steepest steps until a jump would stand out.
    """
    setting, rng, d = population.setting(1), np.random.default_rng(0), population.d

    def moves(starts: Array, ends: Array) -> Array:
        one, other = (population.scenario.theta(x, setting) for x in (starts, ends))
        return np.abs(one - other).max(axis=1)

    origins = population.space.from_shares(rng.random((_LINES, 1, population.space.dimensions)))
    spans = np.zeros_like(origins)
    spans[..., :d] = rng.random((_LINES, 1, d)) - origins[..., :d]
    path = origins + spans * np.linspace(0, 1, _STEPS + 1)[:, None]
    starts, ends = (points.reshape(-1, path.shape[2]) for points in (path[:, :-1], path[:, 1:]))
    for _ in range(_HALVINGS):
        allowed = constant * np.linalg.norm(ends - starts, axis=1) ** population.gamma + _ROUNDING
        steepness = moves(starts, ends) / allowed
        if steepness.max() > 1.001:
            return True
        kept = np.argsort(-steepness)[:_FOLLOWED]
        middles = (starts[kept] + ends[kept]) / 2
        starts, ends = np.vstack([starts[kept], middles]), np.vstack([middles, ends[kept]])
    return False
