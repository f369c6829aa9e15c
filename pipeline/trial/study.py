"""From the config of a trial cell to its population."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fucbcore import checks
from fucbcore.checks import InvalidValue, Unsupported
from fucbcore.functionals import Functional, Mean
from fucbcore.functionals.poverty import PovertyLine
from fucbcore.population import Population
from fucbcore.trial import Neighbourhoods, Trial, find_neighbourhoods
from pipeline.components import build_functional, class_of, construct
from pipeline.trial.cleaning import TrialData, clean
from pipeline.trial.reading import read_columns
from pipeline.trial.spec import TrialSpec

_TARGET = "pipeline.trial.TrialSpec"
# These say where the data is and how to read it. The data itself names the cell, as `content`.
INCIDENTAL = tuple(
    f"scenario.{key}"
    for key in (
        "path", "arm", "outcome", "covariates", "categorical", "encoding", "separator", "decimal",
        "sheet", "missing", "placebos",
    )
)  # fmt: skip
PLACEBO_REPLICATIONS = 2
_LONGEST_DEFAULT = 10**7


class Study(NamedTuple):
    spec: TrialSpec
    data: TrialData
    content: str
    support: tuple[float, float]
    neighbourhoods: Neighbourhoods


def is_trial(config: Mapping[str, Any]) -> bool:
    return isinstance(config["scenario"], Mapping) and config["scenario"].get("_target_") == _TARGET


@functools.cache
def _load(spec: TrialSpec) -> Study:
    data = clean(read_columns(spec), spec)
    low, high = float(data.outcome.min()), float(data.outcome.max())
    if spec.support and not spec.support[0] <= low <= high <= spec.support[1]:
        raise InvalidValue(
            "scenario.support", list(spec.support), f"wide enough for [{low:g}, {high:g}]"
        )
    low, high = spec.support or (low, high)
    # Mirroring makes the longest spells the worst off, and keeps differences in the outcome's
    # units.
    outcome = (
        (low + (high - data.outcome)).clip(low, high) if spec.lower_is_better else data.outcome
    )
    levels = [len(covariate.values) for covariate in data.covariates if covariate.is_categorical]
    near = find_neighbourhoods(data.x, levels, data.arm, outcome, spec.neighbours)
    return Study(spec, data, data.digest(), (low, high), near)


def study_of(config: Mapping[str, Any]) -> Study:
    node = {key: value for key, value in config["scenario"].items() if key != "content"}
    path = Path(construct("scenario", TrialSpec, node).path).expanduser()
    stamp = f"{path.resolve()} {path.stat().st_mtime_ns}" if path.is_file() else None
    return _load(construct("scenario", TrialSpec, node | {"stamp": stamp}))


@functools.cache
def _population(spec: TrialSpec, functional: Functional, gamma: float) -> Trial:
    study = _load(spec)
    arms = len(study.data.labels)
    return Trial(functional=functional, neighbourhoods=study.neighbourhoods, arms=arms, gamma=gamma)


@functools.cache
def _facts(spec: TrialSpec) -> dict[str, Any]:
    mean = Mean(support=_load(spec).support)
    lowest = float(mean.from_score(_population(spec, mean, 1.0).scores(mean).min()))
    return {"support": mean.support, "min_mean": lowest if lowest > 0 else None}


def _check_meaning(group: str, node: Any, spec: TrialSpec) -> None:
    cls = class_of(group, node, Functional)
    if node.get("support") is not None:
        raise InvalidValue(f"{group}.support", node["support"], "null; set scenario.support")
    if issubclass(cls, PovertyLine) and node.get("line") is None:
        raise InvalidValue(f"{group}.line", None, "the poverty line, in the outcome's units")
    if spec.lower_is_better and not (cls.higher_is_better and cls.shifts_with_outcomes):
        raise Unsupported(
            f"{cls.__name__} would lose its meaning on mirrored outcomes. "
            "scenario.lower_is_better=true is for means, quantiles and welfare measures; "
            "inequality and poverty are minimised anyway."
        )


def prepare(config: Mapping[str, Any]) -> tuple[Population, dict[str, Any], dict[str, Any]]:
    """The population, the facts about its outcomes, and the config with what the data decided."""
    study = study_of(config)
    for group in ("functional", "target"):
        if config.get(group):
            _check_meaning(group, config[group], study.spec)
    facts = _facts(study.spec)
    functional = build_functional("functional", config["functional"], facts)
    population = _population(study.spec, functional, checks.number("gamma", config["gamma"]))
    found = {"d": population.space.d, "arms": population.arms}
    for key, meaning in (("d", "continuous covariates"), ("arms", "arms")):
        if config[key] not in (None, found[key]):
            raise InvalidValue(
                key, config[key], f"null or {found[key]}, the number of {meaning} in the data"
            )
    decided = {
        "scenario": {**config["scenario"], "content": study.content},
        "family": {"name": "empirical"},
        "covariates": {"name": "empirical"},
        "alpha": None,
    }
    return population, facts, {**config, **found, **decided}


def default_horizons(config: Mapping[str, Any]) -> list[int]:
    rows = len(study_of(config).data.arm)
    return [rows, *(rows * times for times in (3, 10, 30, 100) if rows * times <= _LONGEST_DEFAULT)]


def placebo_count(config: Mapping[str, Any]) -> int:
    has_covariates = is_trial(config) and study_of(config).data.covariates
    return study_of(config).spec.placebos if has_covariates else 0


@functools.cache
def placebo_of(population: Population, number: int) -> Trial:
    assert isinstance(population, Trial)
    placebo = dataclasses.replace(population, placebo=number)
    placebo.check(1)
    return placebo


def accounts(configs: Sequence[Mapping[str, Any]]) -> list[str]:
    """What was read from each file, and what was dropped."""
    studies = (study_of(config) for config in configs if is_trial(config))
    return list(dict.fromkeys(account_of(study) for study in studies))


def account_of(study: Study) -> str:
    smoothing = (
        f"Each subject's law comes from at least {study.neighbourhoods.neighbours:,} rows of each "
        "arm."
    )
    return "\n  ".join([*study.data.account, smoothing])
