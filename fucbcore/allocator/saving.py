"""An allocator's file: JSON with its design and every event, which any later release can open."""

import json
import pkgutil
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from fucbcore import functionals, partitions, policies
from fucbcore.allocator.ledger import now
from fucbcore.base import checks
from fucbcore.base.components import Component
from fucbcore.base.errors import InvalidInput

FORMAT_KEY, FORMAT_VERSION = "fucb_allocator_format", 1
# A file that lacked one of these would open with a default, such as the seed 0, in its place.
_DESIGN_KEYS = (
    "functional", "partition", "arms", "policy", "horizon", "seed", "delay", "batch", "explore",
    "random_start", "covariates",
)  # fmt: skip
PARTS: dict[str, tuple[Any, Any]] = {
    "functional": (functionals, functionals.Functional),
    "partition": (partitions, partitions.Partition),
    "policy": (policies, policies.Policy),
}


def _described(group: str, part: Component) -> dict[str, Any]:
    """Return a part's class and arguments as plain data. `arguments` is null if JSON fails.

    Our classes go by their public names, which outlast any move.
    """
    cls = type(part)
    is_ours = getattr(PARTS[group][0], cls.__name__, None) is cls
    arguments = {key: checks.plain(value) for key, value in part.given_arguments().items()}
    try:
        held = None if part.has_own_init else json.loads(json.dumps(arguments))
    except (TypeError, ValueError):
        held = None
    name = cls.__name__ if is_ours else f"{cls.__module__}:{cls.__qualname__}"
    return {"class": name, "arguments": held}


def _is_same_class(saved: Mapping[str, Any], own: Mapping[str, Any]) -> bool:
    """Return whether the names agree. The modules may not, as a script's is `__main__`."""
    return own["class"].rpartition(":")[2] == saved["class"].rpartition(":")[2]


def _built(group: str, described: Mapping[str, Any], given: Component | None) -> Component:
    """Return the part that a file describes, or the `given` one once it is seen to match."""
    (module, base), name, arguments = PARTS[group], described["class"], described["arguments"]
    if given is not None:
        own = _described(group, given)
        if not _is_same_class(described, own) or arguments not in (None, own["arguments"]):
            raise InvalidInput(
                f"The {group} was saved as {dict(described)}, and is given as {own}."
            )
        return given
    try:
        cls = pkgutil.resolve_name(name) if ":" in name else getattr(module, name)
    except (ImportError, AttributeError, ValueError):
        cls = None
    if arguments is None or not (isinstance(cls, type) and issubclass(cls, base)):
        raise InvalidInput(
            f"The {group} {name} cannot be made from the file alone. Give it as "
            f"Allocator.open(path, {group}=...)."
        )
    return cls(**arguments)


def _written(design: Mapping[str, Any]) -> dict[str, Any]:
    """Return an allocator's arguments as they stand in its file."""
    written = dict(design) | {group: _described(group, design[group]) for group in PARTS}
    if design["covariates"]:  # JSON would make a list of a range
        written["covariates"] = {
            name: {"range" if isinstance(declared, tuple) else "categories": declared}
            for name, declared in design["covariates"].items()
        }
    return json.loads(json.dumps(written))


def design_of(content: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the allocator's arguments from a file's content and any parts that were `given`."""
    design = dict(content["design"])
    design |= {group: _built(group, design[group], given[group]) for group in PARTS}
    if design["covariates"]:
        design["covariates"] = {
            name: tuple(held["range"]) if "range" in held else held["categories"]
            for name, held in design["covariates"].items()
        }
    return design


def design_difference(saved: Mapping[str, Any], own: Mapping[str, Any]) -> str | None:
    """Return the first argument in which two written designs differ, if there is one."""
    for key in _DESIGN_KEYS:
        if key in PARTS:
            # A class may have gained arguments since the file was written.
            before, since = (design[key]["arguments"] or {} for design in (saved, own))
            is_same = _is_same_class(saved[key], own[key]) and before.items() <= since.items()
        else:
            is_same = saved[key] == own[key]
        if not is_same or (key == "covariates" and list(saved[key] or ()) != list(own[key] or ())):
            return key
    return None


def _is_part(described: Any) -> bool:
    return (
        isinstance(described, dict)
        and isinstance(described.get("class"), str)
        and isinstance(described.get("arguments", ()), dict | None)
    )


def _damage(content: Mapping[str, Any]) -> str | None:
    """Return what is wrong with the outline of a file, if anything is."""
    design, events = content.get("design"), content.get("events")
    if not (isinstance(events, list) and len(events) == content.get("event_count")):
        return "it does not have the events that it counts"
    for position, event in enumerate(events):
        if not isinstance(event, dict):
            return f"entry {position} of its log is not an event"
    if not isinstance(design, dict):
        return "it has no `design`"
    lacking = [key for key in ("d", "columns") if key not in content]
    lacking += [key for key in _DESIGN_KEYS if key not in design]
    lacking += [key for key in PARTS if not _is_part(design.get(key))]
    if unknown := [key for key in design if key not in _DESIGN_KEYS]:
        return f"its design has the unknown key {unknown[0]!r}"
    return f"it lacks its `{lacking[0]}`" if lacking else None


def read(path: Path) -> dict[str, Any]:
    """Return a file's content, once its format and its outline have been checked."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InvalidInput(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{path} is damaged, or is not an allocator's file ({error}).") from None
    if not isinstance(content, dict) or FORMAT_KEY not in content:
        raise InvalidInput(f"{path} was not written by Allocator.save. For a log, use `restore`.")
    if content[FORMAT_KEY] != FORMAT_VERSION:
        raise InvalidInput(
            f"{path} has format version {content[FORMAT_KEY]!r}, and this release reads "
            f"{FORMAT_VERSION}. Upgrade fucb."
        )
    if damage := _damage(content):
        raise InvalidInput(f"{path} is damaged: {damage}.")
    return content


def _version() -> str:
    try:
        return metadata.version("fucb")
    except metadata.PackageNotFoundError:
        return "unknown"


def content_of(design: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    """Return all that a file holds. `record` has the events, and what else has been learned."""
    head = {FORMAT_KEY: FORMAT_VERSION, "fucb_version": _version(), "saved": now()}
    return head | {"design": _written(design), "event_count": len(record["events"]), **record}


def as_text(content: Mapping[str, Any]) -> str:
    """Return the JSON with an event on each line, so that people and git can read it."""
    head = json.dumps({key: value for key, value in content.items() if key != "events"}, indent=1)
    events = ",\n".join(map(json.dumps, content["events"]))
    return f'{head[:-2]},\n "events": [\n{events}\n]}}\n'


def from_first_release(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the state of a pickle of the first release, in today's form."""
    rest = dict(state)
    rule, _ = rest.pop("_rule"), rest.pop("_runner")
    arguments = {key: getattr(rule, key) for key in ("arms", "policy", "delay", "batch")}
    arguments |= {key: rest.pop(f"_{key}") for key in ("partition", "horizon", "seed")}
    saved = {"d": rest.pop("_d"), "columns": None, "events": rest.pop("_calls")}
    return rest | {"_arguments": arguments | {"functional": rule.target}, "_saved": saved}
