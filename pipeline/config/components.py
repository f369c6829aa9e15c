"""From a config node to the object that it names."""

import functools
import inspect
import json
import pkgutil
from collections.abc import Mapping
from typing import Any, Self, TypeVar

from fucbcore.base.errors import InvalidInput, InvalidValue
from fucbcore.functionals import Functional
from fucbcore.plugins.renewal import fresh_copy
from fucbcore.plugins.user_code import OURS, is_foreign
from pipeline.support.errors import with_kind

T = TypeVar("T")
_RESERVED = ("_target_", "name")
# Keys whose value may be the dotted name of a function.
_FUNCTION_KEYS = ("weight", "kernel")


class Given(str):
    """A label that stands in a config for a Python object."""

    value: Any

    def __new__(cls, label: str, value: Any = None) -> Self:
        given = super().__new__(cls, label)
        given.value = value
        return given


def given_values(node: Any) -> list[Any]:
    """Return the Python objects that the labels anywhere in a config node stand for."""
    if isinstance(node, Mapping):
        return [found for value in node.values() for found in given_values(value)]
    return [node.value] if isinstance(node, Given) else []


def settings(group: str, node: Any) -> dict[str, Any]:
    """Return a node's keys and values, without `_target_` and `name`."""
    if not isinstance(node, Mapping):
        raise InvalidValue(group, node, "a choice from its group")
    return {key: value for key, value in node.items() if key not in _RESERVED}


# Every cell looks up some ten names. The user's are never kept, since a module may be reloaded.
_find_ours = functools.cache(pkgutil.resolve_name)
# This is kept by the class itself, so a class that is defined anew gets its own.
_signature = functools.lru_cache(maxsize=128)(inspect.signature)


def _find(key: str, dotted: Any) -> Any:
    """Import the object with this dotted name, or raise `InvalidValue` for the key."""
    is_ours = isinstance(dotted, str) and dotted.partition(".")[0] in OURS
    try:
        return _find_ours(dotted) if is_ours else pkgutil.resolve_name(dotted)
    except Exception as error:  # importing a user's module can raise anything
        problem = with_kind(error)
        raise InvalidValue(
            key, dotted, f"importable from this folder or PYTHONPATH ({problem})"
        ) from None


def class_of(group: str, node: Any, kind: type[T]) -> type[T]:
    """Return the class that a node names, which must be a subclass of `kind`."""
    settings(group, node)
    target = node.get("_target_")
    is_given = isinstance(target, Given)
    cls = type(target.value) if is_given else _find(f"{group}._target_", target)
    if not (isinstance(cls, type) and issubclass(cls, kind)):
        key, value = (group, node["name"]) if is_given else (f"{group}._target_", target)
        raise InvalidValue(key, value, f"a subclass of {kind.__name__}")
    return cls


def field_names(cls: Any) -> list[str]:
    """Return the names of the arguments that a class's constructor takes."""
    return list(_signature(cls).parameters)


def construct(group: str, cls: type[T], node: Any) -> T:
    """Return an instance of `cls` with the node's settings.

    Equal nodes give the same object, so that what is derived from it is worked out once.
    """
    encoded = json.dumps(settings(group, node), sort_keys=True)
    given = tuple(item for item in node.items() if isinstance(item[1], Given))
    names_code = any(isinstance(node.get(key), str) for key in _FUNCTION_KEYS)
    cached = _theirs if given or names_code or is_foreign(cls) else _ours
    return cached(group, cls, encoded, given)  # type: ignore[arg-type]


def _construct(group: str, cls: Any, encoded: str, given: tuple[tuple[str, Given], ...]) -> Any:
    """Make an instance from its settings as JSON and the Python objects among them."""
    values = json.loads(encoded) | {key: label.value for key, label in given}
    # The user's own object is made anew, so that nothing worked out from it earlier is kept.
    original = values.pop("_target_", None)
    if original is not None and cls.has_own_init:
        return fresh_copy(original)
    for key, value in values.items():
        if key not in field_names(cls):
            raise InvalidInput(
                f"{group}.{key}={value!r} sets an unknown key: {cls.__name__} takes "
                f"{', '.join(field_names(cls)) or 'none'}."
            )
        if key in _FUNCTION_KEYS and isinstance(value, str) and "." in value:
            values[key] = _find(f"{group}.{key}", value)
    try:
        made = cls(**values)
    except InvalidValue as error:
        raise error.under(group) from None
    if original is not None:
        extras = original.other_attributes()
        remade = type(original)(**original.given_arguments()).other_attributes() if extras else {}
        vars(made).update({key: extras[key] for key in extras.keys() - remade.keys()})
    return made


_ours, _theirs = functools.cache(_construct), functools.cache(_construct)
forget_constructed = _theirs.cache_clear


def build(group: str, node: Any, kind: type[T]) -> T:
    """Return the object that a node describes, which must be an instance of `kind`."""
    return construct(group, class_of(group, node, kind), node)


def build_functional(group: str, node: Any, facts: Mapping[str, Any]) -> Functional:
    """Return the functional that a node describes.

    `facts` about the outcomes, such as their support, fill the keys that are left null.
    """
    cls = class_of(group, node, Functional)
    known = {k: v for k, v in facts.items() if k in field_names(cls) and node.get(k) is None}
    return construct(group, cls, node | known)
