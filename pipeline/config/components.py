"""From a config node to the object that it names."""

import dataclasses
import functools
import json
import pkgutil
from collections.abc import Mapping
from typing import Any, TypeVar

from fucbcore.checks import InvalidInput, InvalidValue
from fucbcore.functionals import Functional
from pipeline.errors import with_kind

T = TypeVar("T")
_RESERVED = ("_target_", "name")
# Keys whose value may be the dotted name of a function.
_FUNCTION_KEYS = ("weight", "kernel")


def settings(group: str, node: Any) -> dict[str, Any]:
    if not isinstance(node, Mapping):
        raise InvalidValue(group, node, "a choice from its group")
    return {key: value for key, value in node.items() if key not in _RESERVED}


def _find(key: str, dotted: Any) -> Any:
    try:
        return pkgutil.resolve_name(dotted)
    except Exception as error:  # importing a user's module can raise anything
        problem = with_kind(error)
        raise InvalidValue(
            key, dotted, f"importable from this folder or PYTHONPATH ({problem})"
        ) from None


def class_of(group: str, node: Any, kind: type[T]) -> type[T]:
    settings(group, node)
    cls = _find(f"{group}._target_", node.get("_target_"))
    if not (isinstance(cls, type) and issubclass(cls, kind)):
        raise InvalidValue(f"{group}._target_", node["_target_"], f"a subclass of {kind.__name__}")
    return cls


def field_names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.init]


def construct(group: str, cls: type[T], node: Any) -> T:
    """Equal nodes give the same object, so that what is derived from it is worked out once."""
    return _construct(group, cls, json.dumps(settings(group, node), sort_keys=True))  # type: ignore[arg-type]


@functools.cache
def _construct(group: str, cls: Any, encoded: str) -> Any:
    values = json.loads(encoded)
    for key, value in values.items():
        if key not in field_names(cls):
            raise InvalidInput(
                f"{group}.{key}={value!r} sets an unknown key: {cls.__name__} takes "
                f"{', '.join(field_names(cls)) or 'none'}."
            )
        if key in _FUNCTION_KEYS and isinstance(value, str) and "." in value:
            values[key] = _find(f"{group}.{key}", value)
    try:
        return cls(**values)
    except InvalidValue as error:
        raise error.under(group) from None


def build(group: str, node: Any, kind: type[T]) -> T:
    return construct(group, class_of(group, node, kind), node)


def build_functional(group: str, node: Any, facts: Mapping[str, Any]) -> Functional:
    """`facts` about the outcomes, such as their support, fill the keys that are left null."""
    cls = class_of(group, node, Functional)
    known = {k: v for k, v in facts.items() if k in field_names(cls) and node.get(k) is None}
    return construct(group, cls, node | known)
