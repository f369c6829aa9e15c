"""From a finished sweep's record back to configs, with the user's changes."""

import contextlib
import copy
import pickle
import platform
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.config.cells import make_cell
from pipeline.config.components import Given
from pipeline.config.defaults import IMPLIED_CHOICES, our_node
from pipeline.config.hydra.grid import Composed, compose_changes
from pipeline.config.labels import GROUPS
from pipeline.config.sources import is_trial
from pipeline.support.errors import CommandError, with_kind

Config = dict[str, Any]
# These were the choices of one machine and one moment.
_NOT_KEPT = ("output", "dry_run", "debug")


def use_saved_modules(code: Path, names: Sequence[str]) -> None:
    """Put the user's modules that were saved with a sweep on the import path.

    If the working folder has them all unchanged, it is used instead, since their data files are
    beside them.
    """
    modules = [name for name in names if Path(name).parts[0].removesuffix(".py").isidentifier()]
    if missing := [name for name in names if not (code / name).is_file()]:
        raise CommandError(f"{code / missing[0]} is missing. Copy the sweep's whole folder.")
    are_here = all(
        Path(name).is_file() and Path(name).read_bytes() == (code / name).read_bytes()
        for name in modules
    )
    if modules:
        sys.path.insert(0, str(Path.cwd() if are_here else code.resolve()))
        sys.dont_write_bytecode = True  # the folder is a record


def restore_objects(configs: Mapping[str, Config], path: Path, python: str) -> None:
    """Load a sweep's pickled Python objects, and put them back into its configs."""
    wanted = python.rpartition(".")[0]
    if platform.python_version().rpartition(".")[0] != wanted:
        raise CommandError(
            f"This sweep was given Python objects, which only Python {wanted} can load. Use that, "
            f"or run their source in {path.parent}."
        )
    try:
        objects = pickle.loads(path.read_bytes())
    except Exception as error:  # loading runs the user's code
        raise CommandError(
            f"{path} cannot be loaded ({with_kind(error)}). provenance.json lists the libraries "
            "that it was made with."
        ) from None
    for (cell, group, key), value in objects.items():
        if cell in configs:  # a cell that failed has no config
            configs[cell][group][key] = Given(configs[cell][group][key], value)


def find_data(configs: Mapping[str, Config], folder: Path, known: Mapping[str, Any]) -> None:
    """Find each trial's file, and put its path into the configs.

    The file is looked for as it is named, then beside the sweep or its output folder, and then
    where it was when the sweep ran.
    """
    for node in (config["scenario"] for config in configs.values() if is_trial(config)):
        given = Path(node["path"]).expanduser()
        beside = [
            home / name for home in (folder, *folder.parents[:3]) for name in (given, given.name)
        ]
        places = [given, *beside, Path(known.get(node["path"], {}).get("path", given))]
        if (found := next((place for place in places if place.is_file()), None)) is None:
            raise CommandError(
                f"The trial's file {given} is not saved with a sweep. Put it in {folder}, or give "
                "scenario.path=."
            )
        if found != given:
            node["path"] = str(found)


def _as_asked(stored: Config, defaults: Config) -> Config:
    """Return a stored config without what was worked out from it, and with any later keys."""
    config = defaults | stored | {key: defaults[key] for key in _NOT_KEPT}
    config["limits"] = defaults["limits"] | stored["limits"]
    if stored["backend"]["kind"] != "serial":
        config["backend"] = defaults["backend"]
    for group in ("family", "covariates"):
        if config[group]["name"] in IMPLIED_CHOICES and "_target_" not in config[group]:
            config[group] = defaults[group]
    if config["alpha"] is None:
        config["alpha"] = defaults["alpha"]
    if is_trial(config):
        config["scenario"].pop("content", None)
        config["d"] = config["arms"] = None
    return config


def _own_keys(config: Config, group: str) -> list[str]:
    """Return the keys that can be set on this config's choice for a group."""
    node = config.get(group)
    if not isinstance(node, dict):
        return []
    later = our_node(group, node.get("name", ""))
    return [key for key in later | node if key not in ("name", "_target_", "kind")]


def _takes(config: Config, key: str) -> bool:
    """Return whether this config has a key that an override may set."""
    group, _, leaf = key.rpartition(".")
    if not group:
        return key in config or key == "target"
    return leaf in _own_keys(config, group)


def _changed(config: Config, changes: Mapping[str, Any], used: set[str]) -> Config | None:
    """Return a copy of the config with the changes, or None if they select other cells.

    Changes select other cells by naming a choice that those cells have and this one does not. The
    keys that apply are added to `used`.
    """
    config = {key: copy.copy(value) for key, value in config.items()}
    for key, value in changes.items():
        group, _, leaf = key.rpartition(".")
        if key in GROUPS and isinstance(value, str):
            if value != (config.get(key) or {}).get("name"):
                return None
        elif _takes(config, key):
            (config[group] if group else config)[leaf] = copy.copy(value)
        else:
            continue
        used.add(key)
    return config


def _refusal(key: str, configs: Sequence[Config]) -> CommandError:
    """Return the error for a key that none of the configs has."""
    group = key.rpartition(".")[0]
    keys = (name for config in configs for name in (_own_keys(config, group) if group else config))
    known = ", ".join(dict.fromkeys(keys)) or "none"
    return CommandError(f"{key} is an unknown key: the {group or 'sweep'} has {known}.")


def recomposed(configs: Mapping[str, Config], overrides: Sequence[str]) -> list[Composed]:
    """Return a stored sweep's cells with the overrides applied."""
    try:
        choices = {(g, c[g]["name"]) for c in configs.values() for g in GROUPS if c.get(g)}
        defaults, grid = compose_changes(overrides, choices)
        asked = {cell: _as_asked(config, defaults) for cell, config in configs.items()}
    except (KeyError, TypeError) as error:
        raise CommandError(f"config.yaml is damaged ({with_kind(error)}).") from None
    used: set[str] = set()
    composed = [
        Composed(changed, [f"cell {cell}"])
        for changes in grid
        for cell, config in asked.items()
        if (changed := _changed(config, changes, used))
    ]
    if not composed:
        raise CommandError(f"The sweep has no cell with {' '.join(overrides)}.")
    for key in (key for key in grid[0] if key not in used):
        raise _refusal(key, [config for config, _ in composed])
    over = composed[0].config["worst_case_over"]
    if over in grid[0] and all(changes[over] == grid[0][over] for changes in grid):
        composed = [Composed(config | {"worst_case_over": None}, own) for config, own in composed]
    return composed


def with_its_own_engine(composed: Composed) -> Composed:
    """Return a stored cell with the engine settings that its release implied.

    Before `engine.control`, `engine.weighting` and `engine.parts` existed, no replication was
    controlled, weighted or split.
    """
    config, engine = composed.config, composed.config["engine"]
    if engine["kind"] == "sequential":
        return composed
    engine = engine | {"control": engine.get("control", False)}
    with contextlib.suppress(Exception):  # it is reported later, when the cell is checked
        if "weighting" not in engine:
            cell = make_cell(config | {"engine": engine})
            if any(map(cell.simulation.is_weighted, cell.horizons)):
                engine |= {"weighting": False}
        if "parts" not in engine:
            cell = make_cell(config | {"engine": engine})
            engine |= {"parts": 1} if max(map(cell.simulation.parts, cell.horizons)) > 1 else {}
    return Composed(config | {"engine": engine}, composed.swept)
