"""Members that released classes had, and small functions whose work is now done elsewhere."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fucbcore.base.components import Component

_TEMPLATE_HOOKS = {"bind_update": "updater", "compile_value": "evaluator", "bind_choose": "chooser"}


def adopt_template_hooks(cls: Any) -> None:
    """Give a class that defines one of the first release's hooks the method that replaced it."""
    for hook, method in _TEMPLATE_HOOKS.items():
        if hook in vars(cls):
            from fucbcore._compat import templates

            setattr(cls, method, getattr(templates, method))


def _with_template_hooks(cls: Any) -> None:
    """Prepare a subclass of `Functional` or `Policy` as any component, and adopt its hooks."""
    vars(Component)["__init_subclass__"].__func__(cls)
    adopt_template_hooks(cls)


init_subclass: Any = classmethod(_with_template_hooks)
population_model = property(
    lambda population: population if hasattr(population, "family") else None
)


def stated_margin(population: Any) -> float | None:
    return population.stated_margin(1)


def contradicts_holder(population: Any, constant: float) -> bool:
    """Return whether two points are found between which theta moves more than `constant` allows."""
    from fucbcore.theory.smoothness import _steepest

    def moves(starts: Any, ends: Any) -> Any:
        return abs(population.theta_at(starts, 1) - population.theta_at(ends, 1)).max(axis=1)

    return max(_steepest(population, moves)) > 1.001 * constant


def least_gap(curve: Any) -> float:
    return curve.least_gap


def write_allocator(
    path: Path, design: Mapping[str, Any], record: Mapping[str, Any], overwrite: bool
) -> None:
    from fucbcore.allocator import saving, sharing

    sharing.save(path, saving.content_of(design, record), overwrite=overwrite)
