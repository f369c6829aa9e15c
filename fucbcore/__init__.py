"""The mathematics of functional sequential treatment allocation with covariates."""

import importlib
from typing import TYPE_CHECKING, Any

from fucbcore import _compat

if TYPE_CHECKING:
    from fucbcore import covariates, families, functionals, partitions, policies, scenarios
    from fucbcore.allocator import Allocator
    from fucbcore.base.errors import InvalidInput

__all__ = [
    "Allocator", "InvalidInput", "covariates", "families", "functionals", "partitions", "policies",
    "scenarios",
]  # fmt: skip
_HOMES = {"Allocator": "fucbcore.allocator", "InvalidInput": "fucbcore.base.errors"}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `fucb sweep --help` does not wait for numba."""
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    return importlib.import_module(f"fucbcore.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_compat.install()
