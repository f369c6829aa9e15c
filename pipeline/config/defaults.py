"""Our own config files as plain data, and what sets a cell apart from them."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from pipeline.config.labels import GROUPS, NUMBERS, group_of, shown

_PIPELINE = Path(__file__).resolve().parents[1]
# Found through this file, so that a `conf/` in the user's folder never takes over.
CONF = _PIPELINE / "_conf" if (_PIPELINE / "_conf").is_dir() else _PIPELINE.parent / "conf"
# What stands in a cell's config for a choice that a trial or a model makes itself.
IMPLIED_CHOICES = ("empirical", "stated")


@functools.cache
def _nodes(group: str) -> dict[str, dict[str, Any]]:
    """Return the content of each of our config files in a group, by the name of its choice."""
    folder = CONF / ("functional" if group == "target" else group)
    return {path.stem: yaml.safe_load(path.read_bytes()) for path in sorted(folder.glob("*.yaml"))}


def our_node(group: str, name: str) -> dict[str, Any]:
    """Return the config node of one of our choices, or an empty dict for any other name."""
    node = _nodes(group).get(name, {})
    return node.get(group, node)  # a file that also sets other keys nests its own


def our_choices(group: str) -> dict[str, dict[str, Any]]:
    """Return the nodes of the group's files that name a class, by the name of their choice."""
    return {name: node for name, node in _nodes(group).items() if "_target_" in node}


@functools.cache
def _root() -> dict[str, Any]:
    """Return the values of our root config, with each group's default choice."""
    root = yaml.safe_load((CONF / "config.yaml").read_bytes())
    return root | {key: name for entry in root["defaults"][1:] for key, name in entry.items()}


def usual_value(key: str) -> Any:
    """Return the value that our root config gives one of its own keys."""
    return _root()[key]


def _default(key: str, parameters: Mapping[str, Any]) -> Any:
    """Return the default of a key, under the choices that these parameters make."""
    group, _, leaf = key.partition(".")
    if not leaf:
        return _root().get(key)
    return our_node(group, parameters[group]).get(leaf)


def departures(parameters: Mapping[str, Any]) -> list[str]:
    """Return the keys of a table's row that are not at their defaults."""
    return [
        key
        for key, value in parameters.items()
        if group_of(key) in (*GROUPS, *NUMBERS)
        and key not in ("engine", "scenario.content")  # worked out, and not chosen
        and value not in (None, *IMPLIED_CHOICES)
        and shown(value).replace(" ", "") != shown(_default(key, parameters)).replace(" ", "")
    ]
