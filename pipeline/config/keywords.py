"""From a Python call's keywords to Hydra's overrides, and the objects among them back again.

Hydra sees only numbers, the names of choices, and tokens. So no text is ever read as its syntax.
"""

import contextlib
import json
import math
import os
import pkgutil
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from hydra.core.config_store import ConfigStore

from fucbcore.base import checks
from fucbcore.base.components import Component
from fucbcore.functionals import Functional
from pipeline.config.components import Given
from pipeline.config.defaults import our_choices, usual_value
from pipeline.config.hydra.composer import MOST_NESTED, nested_too_deeply
from pipeline.config.hydra.grid import Composed
from pipeline.config.labels import GROUPS
from pipeline.support.errors import CommandError

_COMPONENTS = [group for group in GROUPS if group != "engine"]
_CHOICES = (*GROUPS, "backend", "experiment")
# A list is one value of these keys, and a list of lists is an axis.
_LIST_VALUED = re.compile(
    r"\w+\.(support|levels|weight|start|end|zeros|medians)"
    r"|scenario\.(covariates|categorical|strata|cluster|propensity|missing|keep)"
)
_NEVER_SWEPT = ("horizons", "partition.points", "scenario.where")
_TOKEN = re.compile(r"_given_\d+_")
_LONGEST_LABEL = 60


def _is_scalar(value: Any) -> bool:
    return value is None or type(value) in (bool, int, float, str)


def _as_json(value: Any) -> Any:
    """Return a value as plain JSON data, or raise `TypeError` if it is more than data."""

    def convert(part: Any) -> Any:
        if isinstance(part, np.ndarray | np.generic):
            return part.tolist()
        return list(part) if isinstance(part, range) else os.fspath(part)

    return json.loads(json.dumps(value, default=convert))


def _described(value: Any) -> str:
    """Return a short text that can label a Python value."""
    with contextlib.suppress(TypeError, ValueError):
        if len(text := json.dumps(_as_json(value), ensure_ascii=False)) <= _LONGEST_LABEL:
            return text
    if hasattr(value, "dist"):
        listed = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(listed)})"
    is_telling = re.fullmatch(rf"\w+\([^\n<]{{0,{_LONGEST_LABEL}}}\)", text := repr(value))
    return text if is_telling else getattr(value, "__name__", type(value).__name__)


def _check_size(key: str, value: Any, most: int, depth: int = 0) -> None:
    """Refuse a value that is nested too deeply, or has a range of more than `most` numbers."""
    if depth > MOST_NESTED:
        raise nested_too_deeply(key)
    if isinstance(value, range) and value[most:]:
        raise CommandError(
            f"{key}={value} has more values than limits.cells={most}. Split it or raise that."
        )
    if isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            _check_size(key, item, most, depth + 1)


def _axis(key: str, value: Any) -> list[Any]:
    """Return the values that a keyword sweeps over, as a list of one if it is not an axis."""
    value = checks.plain(value)
    if not isinstance(value, list | tuple | range) or key in _NEVER_SWEPT:
        return [value]
    items = list(value)
    if _LIST_VALUED.fullmatch(key):
        is_axis = items and not any(_is_scalar(item) for item in items)
        return items if is_axis else [value]
    if not items:
        raise CommandError(f"{key}=[] is not allowed: an axis must have at least one value.")
    return items


def _flattened(keys: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the keywords, with each dict spelled out as a choice and its dotted keys.

    For example, `scenario={"name": "trial", "path": ...}` gives `scenario` and `scenario.path`.
    """
    for key, value in keys.items():
        if isinstance(value, Mapping) and "." not in key:
            yield from ((key if k == "name" else f"{key}.{k}", v) for k, v in value.items())
        else:
            yield key, value


class Keywords:
    """A Python call's keywords as Hydra's overrides, which are in `words`."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self._values: dict[str, Any] = {}  # by token
        self._nodes: list[tuple[str, str, dict[str, Any]]] = []
        self._labelled: dict[str, list[Any]] = defaultdict(list)
        flat = list(_flattened(keys))
        most = dict(flat).get("limits.cells")
        if not (isinstance(most, int | float) and 1 <= most < math.inf):
            most = usual_value("limits")["cells"]
        for key, value in flat:
            _check_size(key, value, int(most))
        self.words = [self._override(key, value) for key, value in flat]

    def _override(self, key: str, value: Any) -> str:
        """Return the command-line word for one keyword."""
        if key == "config_dir":
            return f"--config-dir={value}"
        if not re.fullmatch(r"\+{0,2}[\w.]+", key, re.ASCII):
            raise CommandError(f"{key!r} is not a key. Keys look like d or functional.level.")
        word = self._choice if key in _CHOICES else lambda _, item: self._word(item)
        values = ",".join(word(key, item) for item in _axis(key.lstrip("+"), value))
        return f"+{key}={values}" if key == "experiment" else f"{key}={values}"

    def _token(self, value: Any) -> str:
        """Remember a value, and return a new token that stands for it."""
        token = f"_given_{len(self._values)}_"
        self._values[token] = value
        return token

    def _label(self, text: str, identity: Any) -> str:
        """Return `text` as an object's label, with a number if another object has that text.

        Different objects never share a label, since labels name cells.
        """
        known = self._labelled[text]
        if not any(other is identity for other in known):
            known.append(identity)
        number = next(k for k, other in enumerate(known, 1) if other is identity)
        return text if number == 1 else f"{text} #{number}"

    def _held(self, value: Any, *, as_data: bool = True) -> Any:
        """Return what stands for a value in a config: a number, a flag, None or a token."""
        if isinstance(value, np.generic):
            value = value.item()
        if _is_scalar(value):
            return self._token(value) if isinstance(value, str) else value
        with contextlib.suppress(TypeError, ValueError):
            if as_data:
                return self._token(_as_json(value))
        text = _described(value)
        is_whole = text[0] in "[{"
        return self._token(Given(text if is_whole else self._label(text, value), value))

    def _word(self, value: Any) -> str:
        """Return the text that stands for a value in an override."""
        held = self._held(value)
        return "null" if held is None else str(held)

    def _choice(self, group: str, value: Any) -> str:
        """Return the word for a group's choice, which is given as a name or as a component."""
        if group == "target" and value is None:
            return "same"
        if isinstance(value, str) and re.fullmatch(r"[\w./-]+", value, re.ASCII):
            return value
        if isinstance(value, type) and issubclass(value, Component):
            value = value()
        if not (isinstance(value, Component) and group in _COMPONENTS):
            objects = ", or a component" if group in _COMPONENTS else ""
            raise CommandError(
                f"{group}={value!r:.80} is not allowed: it must be the name of a choice{objects}. "
                "Give several as a list."
            )
        name, node = self._ours(group, value) or self._theirs(value)
        self._nodes.append(
            (group.replace("target", "functional"), token := self._token(name), node)
        )
        return token

    def _ours(self, group: str, component: Component) -> tuple[str, dict[str, Any]] | None:
        """Return the choice's name and node for a component of one of our classes, or None.

        Such a component gives the same cell as its choice does with the same keys.
        """
        for name, node in our_choices(group).items():
            if pkgutil.resolve_name(node["_target_"]) is type(component):
                defaults = type(component)().given_arguments()
                return name, node | {
                    key: self._held(value)
                    for key, value in component.given_arguments().items()
                    if key in node or value != defaults[key]
                }
        return None

    def _theirs(self, component: Component) -> tuple[str, dict[str, Any]]:
        """Return a name and a config node for a component that none of our choices names."""
        cls, arguments = type(component), component.given_arguments()
        if isinstance(component, Functional) and arguments.get("support") == (0, 1):
            del arguments["support"]  # it takes that of the outcomes
        others = component.other_attributes()
        name = cls.__name__
        if cls.has_own_init:
            shown = [f"{key}={value!r}" for key, value in others.items() if _is_scalar(value)]
            if shown:
                name += f"({', '.join(shown)})"
        name = self._label(name, component if cls.has_own_init or others else cls)
        target = self._token(Given(f"{cls.__module__}.{name}", component))
        held = {key: self._held(value, as_data=False) for key, value in arguments.items()}
        return name, {"_target_": target, **held}

    @contextlib.contextmanager
    def as_choices(self) -> Iterator[None]:
        """Let Hydra know each component as a choice of its group, within this context."""
        store = ConfigStore.instance()
        for group, token, node in self._nodes:
            store.store(token, node, group)
        try:
            yield
        except CommandError as error:
            raise CommandError(self._shown(str(error))) from None
        finally:
            for group, token, _ in self._nodes:
                del store.repo[group][f"{token}.yaml"]

    def _shown(self, text: str) -> str:
        """Return the text with each token replaced by its value's text."""
        return _TOKEN.sub(lambda found: str(self._values.get(found[0], found[0])), text)

    @property
    def shown(self) -> list[str]:
        """The overrides as people should see them, with values in place of tokens."""
        return list(map(self._shown, self.words))

    def _filled(self, node: Any) -> Any:
        if isinstance(node, dict):
            return {key: self._filled(value) for key, value in node.items()}
        return self._values.get(node, node) if isinstance(node, str) else node

    def filled(self, composed: Composed) -> Composed:
        """Return a composed cell with the real values put back in place of the tokens."""
        return Composed(self._filled(composed.config), list(map(self._shown, composed.swept)))
