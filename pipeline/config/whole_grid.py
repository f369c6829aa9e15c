"""What depends on which other cells a sweep has."""

from collections.abc import Mapping, Sequence
from typing import Any

from fucbcore.checks import InvalidInput
from fucbcore.policies import Policy, PythonPolicy
from fucbcore.population import Population, Synthetic
from pipeline.config.components import class_of
from pipeline.config.defaults import our_choices, our_node
from pipeline.config.grid import Composed
from pipeline.errors import warn

_DEFAULT_FAMILY = "beta"


def _has_python_policy(config: Mapping[str, Any]) -> bool:
    try:
        return issubclass(class_of("policy", config.get("policy"), Policy), PythonPolicy)
    except InvalidInput:  # which making its cell reports
        return False


def on_common_subjects(composed: Sequence[Composed]) -> Sequence[Composed]:
    """A plain-Python policy needs the sequential engine, so its rivals must meet those subjects."""
    if not any(_has_python_policy(config) for config, _ in composed):
        return composed
    sequential = {"engine": {"kind": "sequential", "name": "sequential"}}
    auto = our_node("engine", "auto") | {"name": "auto"}

    def is_auto(engine: Any) -> bool:
        return isinstance(engine, dict) and auto | engine | {"control": True} == auto

    return [
        Composed(config | sequential if is_auto(config.get("engine")) else config, swept)
        for config, swept in composed
    ]


def warn_of_idle_keys(composed: Sequence[Composed], populations: Sequence[Population]) -> None:
    if any(population.model for population in populations):
        return
    family = {"name": _DEFAULT_FAMILY, **our_choices("family")[_DEFAULT_FAMILY]}
    for key, default in (("family", family), ("alpha", Synthetic.alpha)):
        if any(config[key] != default for config, _ in composed):
            warn(f"{key} has no effect on {populations[0].described}.")
