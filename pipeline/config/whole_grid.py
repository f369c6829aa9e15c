"""The adjustments and warnings for a cell that depend on which other cells a sweep has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fucbcore.base.errors import InvalidInput
from fucbcore.policies import Policy, PythonPolicy
from fucbcore.populations.base import Population
from fucbcore.populations.known import KnownLaws
from fucbcore.populations.synthetic import Synthetic
from fucbcore.simulation import Simulation
from fucbcore.simulation.costs import LONGEST_SEQUENTIAL
from pipeline.config.components import class_of
from pipeline.config.defaults import our_node
from pipeline.config.hydra.grid import Composed
from pipeline.support.errors import warn

_DEFAULT_FAMILY = "beta"


def _policy_class(config: Mapping[str, Any]) -> type[Policy]:
    """Return the class of a config's policy, or the base class if the config is invalid."""
    try:
        return class_of("policy", config.get("policy"), Policy)
    except InvalidInput:  # it is reported later, when the cell is made
        return Policy


def _ours(group: str, name: str) -> dict[str, Any]:
    """Return the config node of one of our choices, with its `name`."""
    return our_node(group, name) | {"name": name}


def on_common_subjects(composed: Sequence[Composed]) -> Sequence[Composed]:
    """Move cells from the automatic engine to the sequential one if any policy is in Python.

    A plain-Python policy needs the sequential engine, and its rivals must meet the same subjects.
    """
    if not any(issubclass(_policy_class(config), PythonPolicy) for config, _ in composed):
        return composed
    sequential = {"engine": {"kind": "sequential", "name": "sequential"}}
    auto = _ours("engine", "auto")

    def is_auto(engine: Any) -> bool:
        switches = {"control": True, "weighting": True}
        return isinstance(engine, dict) and auto | engine | switches == auto

    return [
        Composed(config | sequential if is_auto(config.get("engine")) else config, swept)
        for config, swept in composed
    ]


def without_idle_bins(config: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the config with `partition=single` if its policy uses no bins.

    Such a policy is then one cell, whatever partitions its rivals have.
    """
    if _policy_class(config).uses_bins:
        return config
    return {**config, "partition": _ours("partition", "single")}


def warn_of_slow_models(cells: Iterable[tuple[Simulation, int]]) -> None:
    """Warn if `engine=auto` treats very many subjects of a model one by one, and need not.

    Each of `cells` is a simulation with its longest horizon.
    """
    for simulation, n in cells:
        is_chosen = simulation.engine.kind == "auto" and not simulation.is_binwise
        if is_chosen and n > LONGEST_SEQUENTIAL and not simulation.binwise_obstacle:
            warn(f"At n={n:.3g}, engine=binwise would simulate this model far faster.")
            return


def warn_of_idle_keys(composed: Sequence[Composed], populations: Sequence[Population]) -> None:
    """Warn if `partition`, `family` or `alpha` is set although it affects no cell."""
    if not any(_policy_class(config).uses_bins for config, _ in composed):
        unset = [_ours("partition", name) for name in ("cubic", "single")]
        if any(config["partition"] not in unset for config, _ in composed):
            warn(f"partition has no effect on {_policy_class(composed[0].config).__name__}.")
    for key, default, kind in (
        ("family", _ours("family", _DEFAULT_FAMILY), Synthetic),
        ("alpha", Synthetic.alpha, KnownLaws),
    ):
        is_idle = not any(isinstance(population, kind) for population in populations)
        if is_idle and any(config[key] != default for config, _ in composed):
            warn(f"{key} has no effect on {populations[0].described}.")
