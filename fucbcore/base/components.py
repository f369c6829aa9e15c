"""The base class of everything that a user can configure."""

import copy
import difflib
import functools
import warnings
from dataclasses import FrozenInstanceError, dataclass, field, fields
from typing import Any, ClassVar, dataclass_transform

import numpy as np


def _declare_overrides(cls: Any) -> None:
    """Make `beta = 5` a new default, which a dataclass ignores unless it is annotated."""
    for name, inherited in getattr(cls, "__dataclass_fields__", {}).items():
        if name in vars(cls) and name not in cls.__annotations__ and inherited.init:
            cls.__annotations__[name] = inherited.type
    for name, annotation in cls.__annotations__.items():
        default = vars(cls).get(name)
        if isinstance(default, list | dict | np.ndarray) and "ClassVar" not in str(annotation):
            setattr(cls, name, field(default_factory=functools.partial(copy.copy, default)))


def _warn_of_misspellings(cls: Any) -> None:
    """Warn of a method whose name nearly matches one of ours, since it would never be called."""
    inherited = {name for base in cls.__bases__ for name in dir(base) if name[0] != "_"}
    for name in vars(cls).keys() - inherited - cls.__annotations__.keys():
        near = difflib.get_close_matches(name, inherited - vars(cls).keys(), 1, cutoff=0.88)
        if near and name[0] != "_":
            message = f"{cls.__name__}.{name} overrides nothing. Did you mean {near[0]}?"
            warnings.warn(message, stacklevel=4)


def _refuse_change(component: "Component", name: str, value: Any) -> None:
    raise FrozenInstanceError(
        f"cannot set {name}, as a {component.name} does not change. Declare a parameter in the "
        f"class, as `{name}: float = 1`, and give it as {component.name}({name}=...)."
    )


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class Component:
    """The base class of functionals, policies and all else that has parameters.

    Subclasses become frozen keyword-only dataclasses, and are validated when they are made. They
    compare by identity, so results derived from one can be cached against it.
    """

    has_own_init: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.has_own_init = "__init__" in vars(cls) or (cls.has_own_init and not cls.__annotations__)
        if not cls.__module__.startswith(("fucbcore.", "pipeline.")):
            _warn_of_misspellings(cls)
        _declare_overrides(cls)
        dataclass(cls, init=not cls.has_own_init, kw_only=True, frozen=True, eq=False)  # type: ignore[call-overload]
        cls.__setattr__ = _refuse_change  # type: ignore[method-assign, assignment]

    def __post_init__(self) -> None:
        for cls in reversed(type(self).__mro__):
            if "validate" in vars(cls):
                vars(cls)["validate"](self)

    def validate(self) -> None:
        """Raise `InvalidValue` for a bad field. Base classes validate first, by themselves."""

    def _store(self, **normalised: Any) -> None:
        """Replace fields by their normalised values, which only validation may do."""
        for name, value in normalised.items():
            object.__setattr__(self, name, value)

    def given_arguments(self) -> dict[str, Any]:
        """Return the keywords that would make it again, or none if it has its own `__init__`."""
        names = [] if self.has_own_init else [one.name for one in fields(self) if one.init]  # type: ignore[arg-type]
        return {name: vars(self).get(name) for name in names}

    def other_attributes(self) -> dict[str, Any]:
        """Return what was set on it besides its arguments and its cached properties."""
        given, cls = self.given_arguments(), type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if name not in given
            and not isinstance(getattr(cls, name, None), functools.cached_property)
        }

    @property
    def name(self) -> str:
        return type(self).__name__
