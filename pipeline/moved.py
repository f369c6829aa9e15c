"""Keeps released programs working that import a module from where it used to be."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType

# Each released module, and those that now have its names.
MOVED = {
    "cells": ["config.cells"],
    "comparisons": ["results.comparisons"],
    "components": ["config.components"],
    "compose": ["config.grid"],
    "execute": ["run.execute"],
    "exponents": ["fucbcore.theory.exponents", "fucbcore.theory.verdicts"],
    "inspection": ["run.inspection"],
    "machine": ["run.machine"],
    "options": ["config.options"],
    "plan": ["run.plan"],
    "plugins": ["config.plugins"],
    "ray_session": ["run.ray_session"],
    "store": ["run.store"],
    "summaries": ["results.summaries"],
    "tables": ["results.writing", "released"],
    "tracker": ["tracking.process"],
    "trial.findings": ["results.trials"],
    "worker": ["run.worker"],
}
_TRIAL_NAMES = (
    "INCIDENTAL PLACEBO_REPLICATIONS accounts default_horizons is_trial placebo_count placebo_of "
    "prepare study_of"
)


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, *places: object) -> importlib.machinery.ModuleSpec | None:
        package, _, module = name.partition(".")
        is_moved = package == "pipeline" and module in MOVED
        return importlib.machinery.ModuleSpec(name, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            found = importlib.import_module(home if "fucbcore" in home else f"pipeline.{home}")
            vars(module).update({k: v for k, v in vars(found).items() if not k.startswith("__")})


def released_trial_name(name: str) -> object:
    """The `__getattr__` of the trial's modules, whose config helpers have left them."""
    if name not in _TRIAL_NAMES.split():
        raise AttributeError(name)
    return getattr(importlib.import_module("pipeline.released"), name)


def install() -> None:
    sys.meta_path.append(_Forwarder())
