"""An allocator's file: JSON with its design and every event, which any later release can open."""

import json
import os
import pkgutil
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from fucbcore import checks, functionals, partitions, policies
from fucbcore.checks import Component, InvalidInput
from fucbcore.files import write_atomically
from fucbcore.intake.ledger import now

FORMAT_KEY, FORMAT_VERSION = "fucb_allocator_format", 1
PARTS: dict[str, tuple[Any, Any]] = {
    "functional": (functionals, functionals.Functional),
    "partition": (partitions, partitions.Partition),
    "policy": (policies, policies.Policy),
}


def _described(group: str, part: Component) -> dict[str, Any]:
    """Ours go by their public names, which outlast any move. `arguments` is null if JSON fails."""
    cls = type(part)
    is_ours = getattr(PARTS[group][0], cls.__name__, None) is cls
    arguments = {key: checks.plain(value) for key, value in part.given_arguments().items()}
    try:
        held = None if part.has_own_init else json.loads(json.dumps(arguments))
    except (TypeError, ValueError):
        held = None
    name = cls.__name__ if is_ours else f"{cls.__module__}:{cls.__qualname__}"
    return {"class": name, "arguments": held}


def _built(group: str, described: Mapping[str, Any], given: Component | None) -> Component:
    (module, base), name, arguments = PARTS[group], described["class"], described["arguments"]
    if given is not None:
        own = _described(group, given)
        is_alike = own["class"].rpartition(":")[2] == name.rpartition(":")[2]
        if not is_alike or (arguments is not None and own["arguments"] != arguments):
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
    written = dict(design) | {group: _described(group, design[group]) for group in PARTS}
    if design["covariates"]:  # JSON would make a list of a range
        written["covariates"] = {
            name: {"range" if isinstance(declared, tuple) else "categories": declared}
            for name, declared in design["covariates"].items()
        }
    return json.loads(json.dumps(written))


def design_of(content: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The allocator's arguments."""
    design = dict(content["design"])
    design |= {group: _built(group, design[group], given[group]) for group in PARTS}
    if design["covariates"]:
        design["covariates"] = {
            name: tuple(held["range"]) if "range" in held else held["categories"]
            for name, held in design["covariates"].items()
        }
    return design


def read(path: Path) -> dict[str, Any]:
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
    events = content.get("events")
    if not (isinstance(events, list) and len(events) == content.get("event_count")):
        raise InvalidInput(f"{path} is damaged: it does not have the events that it counts.")
    return content


def _require_continuation(path: Path, content: Mapping[str, Any]) -> None:
    """A second process, or a script that starts anew, must not wipe out what is on record."""

    def untimed(events: list[Any]) -> list[Any]:
        return [{**event, "time": None} for event in events]

    advice = "Open it and go on from there, save under another name, or give overwrite=True."
    try:
        earlier = untimed(read(path)["events"])
    except (InvalidInput, TypeError) as error:
        raise InvalidInput(f"Nothing was saved, as a file is in the way: {error}") from None
    if earlier != untimed(content["events"][: len(earlier)]):
        raise InvalidInput(f"{path} has events that this allocator lacks. {advice}")


def _version() -> str:
    try:
        return metadata.version("fucb")
    except metadata.PackageNotFoundError:
        return "unknown"


def write(
    path: Path, design: Mapping[str, Any], record: Mapping[str, Any], overwrite: bool
) -> None:
    """`record` has the `events`, and what else the allocator has learned."""
    head = {FORMAT_KEY: FORMAT_VERSION, "fucb_version": _version(), "saved": now()}
    content: dict[str, Any] = head | {
        "design": _written(design),
        "event_count": len(record["events"]),
        **record,
    }
    path, mode = Path(os.path.realpath(path)), 0o666
    if path.exists():
        mode = path.stat().st_mode & 0o777  # it holds personal data, and may have been locked down
        if not overwrite:
            _require_continuation(path, content)
    # An event on each line, so that people and version control can read it.
    events = ",\n".join(map(json.dumps, content.pop("events")))
    text = f'{json.dumps(content, indent=1)[:-2]},\n "events": [\n{events}\n]}}\n'
    write_atomically(path, text.encode(), mode)


def from_first_release(state: Mapping[str, Any]) -> dict[str, Any]:
    """A pickle's state, in today's form."""
    rest = dict(state)
    rule, _ = rest.pop("_rule"), rest.pop("_runner")
    arguments = {key: getattr(rule, key) for key in ("arms", "policy", "delay", "batch")}
    arguments |= {key: rest.pop(f"_{key}") for key in ("partition", "horizon", "seed")}
    saved = {"d": rest.pop("_d"), "columns": None, "events": rest.pop("_calls")}
    return rest | {"_arguments": arguments | {"functional": rule.target}, "_saved": saved}
