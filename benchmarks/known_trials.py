"""Randomised trials whose truth is known, since every subject has an outcome under every arm."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fucbcore.base.arrays import Array

Rng = np.random.Generator


class People(NamedTuple):
    """`outcomes` and `chances` have a column for each arm. A village has one arm, a pair both."""

    covariates: dict[str, Any]
    outcomes: Array
    chances: Array | None = None
    village: Any = None
    pair: Any = None


class Design(NamedTuple):
    draw: Callable[[int, Rng], People]
    size: int
    keys: dict[str, Any] = {}  # noqa: RUF012


def _covariates(size: int, rng: Rng) -> dict[str, Any]:
    return {
        "age": rng.uniform(20, 60, size),
        "income": rng.lognormal(10, 0.7, size),
        "site": rng.integers(8, size=size),
    }


def _shifted(
    effect: Callable[..., Any], baseline: Callable[..., Any] = lambda age, **_: age / 40
) -> Callable[[int, Rng], People]:
    def draw(size: int, rng: Rng) -> People:
        x = _covariates(size, rng)
        control = 10 + baseline(**x) + rng.normal(size=size)
        return People(x, np.column_stack([control, control + effect(**x)]))

    return draw


def _uneven_shares(size: int, rng: Rng) -> People:
    people = _shifted(lambda **_: 0, lambda site, **_: 2 * (site % 2))(size, rng)
    treated = np.where(people.covariates["site"] % 2, 0.75, 0.25)
    return people._replace(chances=np.column_stack([1 - treated, treated]))


def _villages(size: int, rng: Rng) -> People:
    count = size // 50
    village = np.arange(size) % count
    x = {"distance": rng.random(count)[village], "age": rng.uniform(20, 60, size)}
    outcome = 10 + rng.normal(0, 0.5, count)[village] + rng.normal(size=size)
    return People(x, np.column_stack([outcome, outcome]), village=village)


def _heteroskedastic(size: int, rng: Rng) -> People:
    x = _covariates(size, rng)
    outcome = 10 + rng.normal(size=size) * (0.2 + ((x["age"] - 20) / 25) ** 2)
    return People(x, np.column_stack([outcome, outcome]), np.tile([0.7, 0.3], (size, 1)))


def _zero_inflated(size: int, rng: Rng) -> People:
    x = _covariates(size, rng)
    # The share of zeros passes through 0.25, where CVaR at its default level has a kink.
    outcome = rng.lognormal(8, 1, size) * (rng.random(size) > 0.05 + (x["age"] - 20) / 100)
    return People(x, np.column_stack([outcome, outcome]))


def _whole_numbers(size: int, rng: Rng) -> People:
    people = _shifted(lambda age, **_: np.where(age > 40, 0.5, 0))(size, rng)
    return people._replace(outcomes=np.round(2 * people.outcomes))


def _three_arms(size: int, rng: Rng) -> People:
    people = _shifted(lambda **_: 0)(size, rng)
    return people._replace(outcomes=people.outcomes[:, [0, 0, 0]])


def _rare_events(size: int, rng: Rng) -> People:
    event = 1.0 * (rng.random(size) < 0.06)
    chances = np.tile([0.92, 0.08], (size, 1))
    return People(_covariates(size, rng), 1 - np.column_stack([event, event]), chances)


def _pairs(size: int, rng: Rng) -> People:
    people, pair = _shifted(lambda **_: 0)(size, rng), np.arange(size) // 2
    shared = rng.normal(0, 2, (size, 1))[pair]
    return people._replace(outcomes=people.outcomes + 10 + shared, pair=pair)


def regions(size: int, rng: Rng) -> People:
    """The design of Zhou, Athey and Wager, Offline Multi-Action Policy Learning."""
    x = rng.random((size, 10))
    a, b = x[:, 5], x[:, 7]
    in_ellipses = ((a / 0.6) ** 2 + (b / 0.35) ** 2 < 1) | (
        ((a - 1) / 0.4) ** 2 + ((b - 1) / 0.35) ** 2 < 1
    )
    region = np.select([(a < 0.6) & (b > 0.35), in_ellipses], [0, 2], 1)
    means = np.array([[3, 2, 1], [1.5, 2, 1.5], [-1.5, 0, 1.5]])[region]
    chances = np.array([[0.2, 0.6, 0.2], [0.2, 0.6, 0.2], [0.4, 0.2, 0.4]])[region]
    covariates = {f"x{k}": values for k, values in enumerate(x.T)}
    return People(covariates, means + rng.normal(0, 2, (size, 1)), chances)


def _crossing(age: Array, **_: Any) -> Array:
    """The best rule gains 0.15 over either arm."""
    return 0.03 * (age - 40)


def _strong_baseline(income: Array, **_: Any) -> Array:
    """It makes nine tenths of the outcome's variance."""
    return 4 * np.log(income)


NULLS = {
    "no effect": Design(_shifted(lambda **_: 0), 2000),
    "one arm best, unevenly": Design(_shifted(lambda age, **_: np.where(age > 40, 1, 0.02)), 2000),
    "one arm best, or tied": Design(_shifted(lambda age, **_: np.where(age > 40, 1, 0)), 2000),
    "uneven shares, undeclared": Design(_uneven_shares, 2000),
    "uneven shares, as strata": Design(_uneven_shares, 2000, {"strata": "site"}),
    "40 villages, undeclared": Design(_villages, 2000),
    "heteroskedastic": Design(_heteroskedastic, 2000),
    "zero-inflated": Design(_zero_inflated, 2000),
    "whole numbers, best or tied": Design(_whole_numbers, 1000),
    "rare events, 40 treated": Design(_rare_events, 500),
    "200 matched pairs": Design(_pairs, 400, {"strata": "pair"}),
    "three arms, 300 rows": Design(_three_arms, 300),
}
SHIFTS = {
    "slight shift": Design(_shifted(lambda **_: 0.1), 2000),
    "clear shift": Design(_shifted(lambda **_: 0.3, _strong_baseline), 2000),
}
EFFECTS = {
    "crossing": Design(_shifted(_crossing), 4000),
    "crossing, strong baseline": Design(_shifted(_crossing, _strong_baseline), 4000),
    "step": Design(_shifted(lambda age, **_: np.where(age > 50, 0.6, -0.3)), 4000),
    "crossing off centre": Design(_shifted(lambda age, **_: 0.0533 * (age - 45)), 4000),
    "slanted": Design(
        _shifted(
            lambda age, income, **_: 0.264 * ((age - 40) / 11.5 + (np.log(income) - 10) / 0.7)
        ),
        4000,
    ),
    "eight sites": Design(_shifted(lambda site, **_: np.where(site % 2, 0.8, -0.8)), 2400),
    "checkerboard": Design(
        _shifted(lambda age, income, **_: np.where((age > 40) == (income > 22_000), 0.3, -0.3)),
        4000,
    ),
}


def run_trial(people: People, rng: Rng) -> pl.DataFrame:
    """The file that such a trial leaves: `arm`, `y`, the covariates and any `village` or `pair`."""
    size, arms = people.outcomes.shape
    chances = np.full((size, arms), 1 / arms) if people.chances is None else people.chances
    arm = (rng.random((size, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    design = {}
    if people.village is not None:
        arm = (rng.permutation(people.village.max() + 1) % arms)[people.village]
        design = {"village": people.village}
    if people.pair is not None:
        arm, design = (arm[2 * people.pair] + np.arange(size)) % 2, {"pair": people.pair}
    outcome = people.outcomes[np.arange(size), arm]
    return pl.DataFrame({"arm": arm, "y": outcome, **people.covariates, **design})
