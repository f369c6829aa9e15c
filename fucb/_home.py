"""Loading our own packages, whatever else on the import path has their names."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_HOME = Path(__file__).resolve().parents[1]


def _load(package: str) -> None:
    if loaded := sys.modules.get(package):
        file = getattr(loaded, "__file__", None)
        if not (file and Path(file).resolve().is_relative_to(_HOME / package)):
            raise ImportError(
                f"fucb has a package named {package}, and your {file or package} was imported "
                "under that name first. Rename yours."
            )
        return
    spec = importlib.machinery.PathFinder.find_spec(package, [str(_HOME)])
    assert spec and spec.loader
    sys.modules[package] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[package])


for _package in ("fucbcore", "pipeline", "dashboards"):
    _load(_package)
