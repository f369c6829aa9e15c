"""Naming cells after the parameters that tell them apart."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

GROUPS = (
    "functional",
    "family",
    "scenario",
    "covariates",
    "partition",
    "policy",
    "target",
    "engine",
)
NUMBERS = ("d", "gamma", "alpha", "arms", "delay", "batch", "explore", "seed")
# Cells that differ only in these are rivals on one problem.
CONTENDER_GROUPS = ("policy", "partition", "target", "delay", "batch", "explore", "engine")


def group_of(key: str) -> str:
    """Return the part of a key before its first dot."""
    return key.partition(".")[0]


def varying_keys(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values differ between the rows.

    A group's own key, `group.key`, counts only if it varies within one of the group's choices.
    """
    seen: dict[tuple[str, Any], set[str]] = defaultdict(set)
    for row in rows:
        for key, value in row.items():
            if not key.endswith("._target_"):
                seen[key, row[group_of(key)] if "." in key else None].add(repr(value))
    varying = {key for (key, _), values in seen.items() if len(values) > 1}
    return [key for key in dict.fromkeys(key for key, _ in seen) if key in varying]


def shown(value: Any) -> str:
    """Return a parameter's value as the text that labels use."""
    if isinstance(value, float):
        return f"{value:.15g}"  # hides the rounding in a swept range, such as 0.30000000000000004
    return (
        value
        if isinstance(value, str)
        else json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    )


def shown_values(parameters: Mapping[str, Any], keys: Sequence[str]) -> dict[str, str]:
    """Return the text of each key's value, leaving out the keys that the cell does not have."""
    values = {
        key: parameters.get(key) or "same" if key == "target" else parameters.get(key)
        for key in keys
    }
    return {key: shown(value) for key, value in values.items() if value is not None}


def label_of(parameters: Mapping[str, Any], keys: Sequence[str]) -> str:
    """Return a cell's values of these keys as `key=value` words."""
    return " ".join(f"{key}={text}" for key, text in shown_values(parameters, keys).items())


def labels_of(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a label for each cell, made of the keys that tell the cells apart."""
    keys = varying_keys(rows)
    return [label_of(row, keys) or label_of(row, ["functional", "d"]) for row in rows]
