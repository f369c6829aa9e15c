"""How often a trial's findings are false or missed, on trials whose truth is known."""

import functools
import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.known_trials import EFFECTS, NULLS, SHIFTS, Design, People, regions, run_trial
from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidInput
from fucbcore.functionals import CVaR, GiniWelfare, Mean, Quantile, Variance
from fucbcore.inference.findings import Findings, analyse
from fucbcore.inference.trees import locate
from pipeline.trial.spec import TrialSpec
from pipeline.trial.study import Study, account_of, load_study

DESIGNS = NULLS | SHIFTS | EFFECTS
DATA_SETS = 200
_HARD_CASES: dict[str, list[Any]] = {
    "one arm best, or tied": [Quantile],
    "whole numbers, best or tied": [Quantile],
    "zero-inflated": [Variance],
}
# Zhou, Athey and Wager's mean regret against the best tree of depth 2, from their stored output.
STORED_REGRETS = {1000: 0.149, 1500: 0.095, 2000: 0.070, 2500: 0.050}


class Checked(NamedTuple):
    """One data set's findings against the truth."""

    claims_rule: bool
    covers_rule_gain: bool
    covers_values: float
    covers_lead: bool
    names_best_arm: bool
    says_arms_differ: bool
    says_shares_differ: bool
    true_gain: float
    groups: int


@functools.lru_cache(maxsize=1)
def everybody(name: str) -> People:
    return DESIGNS[name].draw(1_000_000, np.random.default_rng(0))


@functools.cache
def true_values(name: str, kind: Any) -> Array:
    return np.array([kind(support=(0, 1e9))(outcomes) for outcomes in everybody(name).outcomes.T])


def study_of(table: pl.DataFrame, covariates: list[str], **keys: Any) -> Study:
    """Through a file, as a user's trial would come."""
    with tempfile.TemporaryDirectory() as folder:
        table.write_parquet(path := Path(folder, "trial.parquet"))
        spec = TrialSpec(path=str(path), arm="arm", outcome="y", covariates=covariates, **keys)
        return load_study.__wrapped__(spec)


def draw_study(design: Design, seed: int) -> Study:
    rng = np.random.default_rng([1, seed])
    people = design.draw(design.size, rng)
    table = run_trial(people, rng)
    if "propensity" in design.keys:
        assert people.chances is not None
        table = table.with_columns(chance=people.chances[np.arange(design.size), table["arm"]])
    return study_of(table, list(people.covariates), **design.keys)


def values_by_group(found: Findings, study: Study, people: People, kind: Any) -> Array:
    """For each of the rule's groups and each arm, the true value times the group's share."""
    codes = np.column_stack(
        [
            x if scale.cuts is None else np.searchsorted(scale.cuts, x, side="right")
            for one, scale in zip(study.data.covariates, study.sample.scales, strict=True)
            for x in [people.covariates[one.name][:100_000]]
        ]
    )
    others = study.sample._replace(codes=codes, arm=codes[:, 0])
    group, outcomes = locate([one.group for one in found.rule], others), people.outcomes[:100_000]
    return np.array(
        [
            [np.mean(group == k) * kind(support=(0, 1e9))(own[group == k]) for own in outcomes.T]
            for k in range(len(found.rule))
        ]
    )


def check(name: str, kind: Any, seed: int) -> Checked | None:
    """None if the trial is refused."""
    try:
        study = draw_study(DESIGNS[name], seed)
    except InvalidInput:
        return None
    functional, truth = kind(support=study.support), true_values(name, kind)
    found, gain = analyse(functional, study.sample), 0.0
    if name in EFFECTS and found.heterogeneous:
        values = functional.sign * values_by_group(found, study, everybody(name), kind)
        gain = sum(values[k, one.arm] for k, one in enumerate(found.rule)) - values.sum(0).max()
    ends = np.sort([functional.from_score(np.array(one.interval[1:])) for one in found.values])
    best = found.best_arm
    rival = min(set(range(len(truth))) - {best})
    lead = functional.sign * (truth[best] - truth[rival])
    return Checked(
        found.heterogeneous,
        found.rule_gain.low <= gain <= found.rule_gain.high,
        float(np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1]))),
        found.leads[rival].interval.low <= lead <= found.leads[rival].interval.high,
        all(one.interval.low > 0 for arm, one in enumerate(found.leads) if arm != best),
        found.arms_differ,
        "arm shares depend" in account_of(study),
        gain,
        len(found.rule),
    )


def _best_of_depth_two(people: People) -> float:
    """Only two covariates matter, so an exhaustive search over them is quick."""
    x = np.column_stack([people.covariates[name] for name in ("x5", "x7")])
    totals = np.stack(
        [np.histogramdd(x, 100, [(0, 1)] * 2, weights=y)[0] for y in people.outcomes.T]
    )

    def halves(block: Array) -> Iterator[tuple[Array, Array]]:
        for axis in (1, 2):
            yield from (np.split(block, [cut], axis) for cut in range(1, block.shape[axis]))  # type: ignore[misc]

    def best(block: Array, depth: int) -> float:
        whole = float(block.sum(axis=(1, 2)).max())
        cuts = (best(a, depth - 1) + best(b, depth - 1) for a, b in halves(block) if depth)
        return max([whole, *cuts]) if depth else whole

    return best(totals, 2) / len(x)


def regions_value(size: int, seed: int) -> float:
    study = draw_study(Design(regions, size, {"propensity": "chance"}), seed)
    found = analyse(Mean(support=study.support), study.sample)
    values = values_by_group(found, study, _regions_people(), Mean)
    return float(sum(values[k, one.arm] for k, one in enumerate(found.rule)))


@functools.cache
def _regions_people() -> People:
    return regions(100_000, np.random.default_rng(0))


def in_parallel(work: Callable[[int], Any], count: int, pool: Any) -> list[Any]:
    return list(pool.map(work, range(count), chunksize=10))


def new_pool() -> Any:
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"
    return multiprocessing.get_context("spawn").Pool()


def main() -> None:
    with new_pool() as pool:
        print(f"Means over {DATA_SETS} data sets:", ", ".join(Checked._fields), "and refusals")
        for name in DESIGNS:
            for kind in [Mean, *[GiniWelfare, CVaR] * (name in NULLS), *_HARD_CASES.get(name, ())]:
                checked = in_parallel(functools.partial(check, name, kind), DATA_SETS, pool)
                means = " ".join(f"{mean:.3f}" for mean in np.mean(list(filter(None, checked)), 0))
                print(f"{name:28}{kind.__name__:12}{means} {checked.count(None)}", flush=True)
        best = _best_of_depth_two(_regions_people())
        for size, stored in STORED_REGRETS.items():
            regrets = best - np.array(
                in_parallel(functools.partial(regions_value, size), 100, pool)
            )
            error = regrets.std(ddof=1) / 10
            print(
                f"regions, n = {size}: regret {regrets.mean():.3f} ± {error:.3f}; theirs {stored}"
            )
