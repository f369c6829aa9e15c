"""Catching user code whose results do not follow from the seed, by running it again."""

import contextlib
import random
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import bit_generator

from fucbcore.base.errors import CodeError
from fucbcore.engines.result import BLOCK, Result
from fucbcore.plugins.user_code import foreign_parts, names_of
from fucbcore.simulation.simulation import Simulation

_QUICK_SECONDS = 30


def _global_states() -> tuple[object, ...]:
    _, words, *rest = np.random.get_state()  # noqa: NPY002
    return np.asarray(words).tobytes(), rest, random.getstate()


@contextlib.contextmanager
def watching_generators(is_needed: bool) -> Iterator[Callable[[], bool]]:
    """Give a function that says whether a global or unseeded generator has been used meanwhile."""
    if not is_needed:
        yield lambda: False
        return
    before, fresh_bits = _global_states(), vars(bit_generator)["randbits"]
    asked = []

    def noted(count: int) -> int:
        asked.append(count)
        return fresh_bits(count)

    vars(bit_generator)["randbits"] = noted
    try:
        yield lambda: bool(asked) or _global_states() != before
    finally:
        vars(bit_generator)["randbits"] = fresh_bits


def _suspects(simulation: Simulation, n: int) -> list[object]:
    """Return the user's parts that may have ignored the seed."""
    population = simulation.population
    first, second = (population.draw(BLOCK, n, np.random.default_rng(0)) for _ in range(2))
    if not all(map(np.array_equal, first, second)):
        return [part for part in foreign_parts(population) if part is not population.functional]
    return list(foreign_parts(simulation))


def confirm(
    simulation: Simulation,
    key: tuple[int, int, int, int | None],
    result: Result,
    seconds: float,
    drew: bool,
) -> None:
    """Repeat a replication that `drew` unseeded numbers, and the first at each n if it is quick."""
    n, replication, _, part = key
    is_due = drew or (replication == 0 and not part and seconds < _QUICK_SECONDS)
    if is_due and simulation.replicate(*key) != result:
        raise CodeError(
            f"{names_of(_suspects(simulation, n))} ignores the seed: replication {replication} at "
            f"n = {n:,} gave another result when it was repeated. Draw only from the generator "
            "that is passed in, and keep nothing from one run to the next."
        )
