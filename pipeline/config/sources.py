"""Where a cell's population comes from: a family, stated laws or a trial."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fucbcore.base import checks
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.base.files import state_of
from fucbcore.covariates import Covariates, Mixed, Space
from fucbcore.families import Family
from fucbcore.functionals import Functional
from fucbcore.functionals.poverty import PovertyLine
from fucbcore.inference.findings import Findings, analyse
from fucbcore.plugins.output_checks import check_family
from fucbcore.populations.base import Population
from fucbcore.populations.fitted import Fitted, Laws, fit_laws
from fucbcore.populations.stated import Stated
from fucbcore.populations.steepness import measured_floors
from fucbcore.populations.synthetic import Synthetic
from fucbcore.scenarios import Model, Scenario
from fucbcore.simulation import Simulation
from fucbcore.simulation.costs import default_horizons
from pipeline.config.components import build, build_functional, class_of, construct
from pipeline.trial.spec import TrialSpec
from pipeline.trial.study import Study, load_study

_TRIAL = "pipeline.trial.TrialSpec"
# These say where the data is and how to read it. The data itself names the cell, as `content`.
INCIDENTAL = tuple(
    f"scenario.{key}"
    for key in (
        "path", "arm", "outcome", "covariates", "categorical", "encoding", "separator", "decimal",
        "sheet", "missing", "placebos", "success", "where", "strata", "cluster", "propensity",
        "weights", "row_names", "date_format", "keep",
    )
)  # fmt: skip
_LONGEST_DEFAULT, _LARGE_TRIAL = 10**7, 250_000
_NUMBERS = ("d", "arms", "gamma", "alpha")

_synthetic = functools.lru_cache(maxsize=1024)(Synthetic)
_stated = functools.lru_cache(maxsize=1024)(Stated)


class SyntheticSource:
    """The population of a cell that is built from a family and a scenario.

    `facts` about the outcomes fill a functional's null keys. `config` is the cell's config.
    """

    study: Study | None = None

    def __init__(self, config: Mapping[str, Any]) -> None:
        family = build("family", config["family"], Family)
        check_family(family)
        self.facts = {"support": family.support, "line": sum(family.support) / 2, **family.domain}
        for key in _NUMBERS:
            checks.number(key, config[key])
        self.config = config
        self.population: Population = _synthetic(
            functional=build_functional("functional", config["functional"], self.facts),
            family=family,
            scenario=build("scenario", config["scenario"], Scenario),
            covariates=build("covariates", config["covariates"], Covariates),
            **{key: config[key] for key in _NUMBERS},
        )

    def target(self, node: Any) -> Functional:
        """Return the functional that the policy pursues, with its null keys filled in."""
        return build_functional("target", node, self.facts)

    def default_horizons(self, simulation: Simulation) -> list[int]:
        return default_horizons(simulation)


class StatedSource(SyntheticSource):
    """The population of a `Model`, which has its own laws and so its own number of arms."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        stated = build("scenario", config["scenario"], Model)
        self.facts = {"support": stated.support, "line": sum(stated.support) / 2}
        alpha = Stated.alpha if config["alpha"] is None else config["alpha"]
        population_for = functools.partial(
            _stated,
            stated=stated,
            covariates=build("covariates", config["covariates"], Covariates),
            d=checks.number("d", config["d"]),
            gamma=checks.number("gamma", config["gamma"]),
            alpha=checks.number("alpha", alpha),
        )
        plain = build_functional("functional", config["functional"], self.facts)
        self._laws = population_for(functional=plain)
        self.population = population_for(
            functional=self._measured("functional", config["functional"])
        )
        arms = self.population.arms
        if config["arms"] not in (Population.arms, arms):
            raise InvalidValue(
                "arms", config["arms"], f"{arms}, as {stated.name} has that many laws"
            )
        self.config = {**config, "arms": arms, "family": {"name": "stated"}, "alpha": alpha}

    def _measured(self, group: str, node: Any) -> Functional:
        """Return a functional, with the floors that its C needs measured from the laws."""
        plain = build_functional(group, node, self.facts)
        self._laws.check_domain(plain)
        return build_functional(group, node, self.facts | measured_floors(self._laws, plain))

    def target(self, node: Any) -> Functional:
        return self._measured("target", node)


@functools.cache
def _analysed(spec: TrialSpec, functional: Functional) -> tuple[Findings, Laws]:
    """Return a trial's findings for a functional, and the outcome laws fitted to its data."""
    study = load_study(spec)
    found = analyse(functional, study.sample, spec.groups)
    space = Space(len(study.data.covariates) - len(study.levels), Mixed(levels=study.levels))
    return found, fit_laws(functional, study.sample, found, space, study.places, spec.neighbours)


@functools.cache
def _fitted(spec: TrialSpec, analysed: Functional, functional: Functional, gamma: float) -> Fitted:
    """Return the population whose laws were fitted to a trial for the functional `analysed`."""
    laws = _analysed(spec, analysed)[1]
    return Fitted(functional=functional, laws=laws, arms=laws.cdfs.shape[1], gamma=gamma)


def _check_meaning(group: str, node: Any, spec: TrialSpec) -> None:
    """Refuse a functional whose settings would make no sense on a trial's outcomes."""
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


def _stamp(path: Path) -> str | None:
    """Return a text that changes with the file, or None if there is no such file."""
    return f"{path.resolve()} {state_of(path)}" if path.is_file() else None


class TrialSource:
    """The population that is fitted to a trial's file, with its `study` and `findings`."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        node = {key: value for key, value in config["scenario"].items() if key != "content"}
        path = Path(construct("scenario", TrialSpec, node).path).expanduser()
        spec = construct("scenario", TrialSpec, node | {"stamp": _stamp(path)})
        self.study = load_study(spec)
        for group in ("functional", "target"):
            if config.get(group):
                _check_meaning(group, config[group], spec)
        gamma = checks.number("gamma", config["gamma"])
        # A functional's value needs only the support. Its constant C may need the fitted laws.
        self.facts: dict[str, Any] = {"support": self.study.support}
        analysed = build_functional("functional", config["functional"], self.facts)
        self.findings, laws = _analysed(spec, analysed)
        self.facts["min_mean"] = laws.lowest_mean() if laws.lowest_mean() > 0 else None
        functional = build_functional("functional", config["functional"], self.facts)
        self.population = _fitted(spec, analysed, functional, gamma)
        found = {"d": self.population.space.d, "arms": self.population.arms}
        for key, meaning in (("d", "continuous covariates"), ("arms", "arms")):
            if config[key] not in (None, found[key]):
                allowed = f"null or {found[key]}, the number of {meaning} in the data"
                raise InvalidValue(key, config[key], allowed)
        decided = {
            "scenario": {**config["scenario"], "content": self.study.content},
            "family": {"name": "empirical"},
            "covariates": {"name": "empirical"},
            "alpha": None,
        }
        self.config: Mapping[str, Any] = {**config, **found, **decided}

    def target(self, node: Any) -> Functional:
        """Return the functional that the policy pursues, with its null keys filled in."""
        return build_functional("target", node, self.facts)

    def default_horizons(self, simulation: Simulation | None = None) -> list[int]:
        """Return the trial's own size, and some multiples of it unless the trial is large."""
        rows = len(self.study.data.arm)
        factors = (3, 10, 30, 100) if rows <= _LARGE_TRIAL else ()
        return [rows, *(rows * k for k in factors if rows * k <= _LONGEST_DEFAULT)]


Source = SyntheticSource | TrialSource


def is_trial(config: Mapping[str, Any]) -> bool:
    return isinstance(config["scenario"], Mapping) and config["scenario"].get("_target_") == _TRIAL


def source_of(config: Mapping[str, Any]) -> Source:
    """Return the source of a config's population: a trial, stated laws or a family."""
    if is_trial(config):
        return TrialSource(config)
    is_stated = issubclass(class_of("scenario", config["scenario"], object), Model)
    return StatedSource(config) if is_stated else SyntheticSource(config)
