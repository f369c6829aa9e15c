"""All that we use of Hydra's private modules. If a release of Hydra moves one, mend it here."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig


def argument_parser() -> argparse.ArgumentParser:
    return get_args_parser()


def config_loader(folders: Sequence[Path]) -> Any:
    """A loader that searches these folders in order. Call `forget_loader` when done."""
    search = create_config_search_path(f"file://{folders[0]}")
    for folder in folders[1:]:
        # Hydra insists that the source "schema" stays last.
        search.prepend("fucb", f"file://{folder}", SearchPathQuery(provider="schema"))
    hydra.version.setbase("1.3")
    forget_loader()
    return Hydra.create_main_hydra2("sweep", search).config_loader


def forget_loader() -> None:
    GlobalHydra.instance().clear()


def fills_own_node(loader: Any, path: str) -> bool:
    """Whether this config file can reach nothing outside its group's node."""
    file = loader.repository.load_config(path)
    return bool(file and not (file.header["package"] or file.defaults_list))


def apply_override(override: Override, config: DictConfig) -> None:
    ConfigLoaderImpl._apply_overrides_to_config([override], config)


def expand(overrides: list[Override]) -> list[list[str]]:
    """The overrides of each cell of the grid."""
    return BasicSweeper.split_arguments(overrides, None)[0]
