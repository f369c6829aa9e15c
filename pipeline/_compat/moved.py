"""The second release's `pipeline.moved`, whose work `table.py` now does."""

import importlib

from pipeline._compat.table import OLD_NAMES

MOVED = {
    old.removeprefix("pipeline."): [new.removeprefix("pipeline.")]
    for old, new in OLD_NAMES.items()
    if ":" not in old
}


def released_trial_name(name: str) -> object:
    """Return what `pipeline.trial` offers under this name."""
    return getattr(importlib.import_module("pipeline.trial"), name)


def install() -> None:
    """Do nothing, since importing `pipeline` has installed the old names."""
