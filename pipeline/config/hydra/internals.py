"""All that we use of Hydra's private modules. If a release of Hydra moves one, mend it here."""

import argparse
from collections.abc import Sequence
from typing import Any

import hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf


def argument_parser() -> argparse.ArgumentParser:
    return get_args_parser()


def config_loader(sources: Sequence[str]) -> Any:
    """Return a loader that searches these sources in order. Call `forget_loader` when done."""
    search = create_config_search_path(sources[0])
    for source in sources[1:]:
        # Hydra insists that the source "schema" stays last.
        search.prepend("fucb", source, SearchPathQuery(provider="schema"))
    hydra.version.setbase("1.3")
    forget_loader()
    return Hydra.create_main_hydra2("sweep", search).config_loader


def forget_loader() -> None:
    """Reset Hydra's global state, so that another loader can be made."""
    GlobalHydra.instance().clear()
    setup_globals()  # puts Hydra's own resolvers back


def searchpath(loader: Any, name: str) -> Any:
    """Return the `hydra.searchpath` of the primary config, or None if it sets none.

    Hydra itself would use that path only while it loads the config.
    """
    file = loader.repository.load_config(name)
    is_a_node = file and isinstance(file.config, DictConfig)
    found = OmegaConf.select(file.config, "hydra.searchpath") if is_a_node else None
    return OmegaConf.to_object(found) if OmegaConf.is_config(found) else found


def missing_sources(loader: Any) -> list[str]:
    """Return the entries of the loader's search path that cannot be found."""
    return [source.full_path() for source in loader.get_sources() if not source.available()]


def fills_own_node(loader: Any, path: str) -> bool:
    """Return whether this config file can reach nothing outside its group's node."""
    file = loader.repository.load_config(path)
    return bool(file and not (file.header["package"] or file.defaults_list))


def apply_override(override: Override, config: DictConfig) -> None:
    ConfigLoaderImpl._apply_overrides_to_config([override], config)


def expand(overrides: list[Override]) -> list[list[str]]:
    """Return the overrides of each cell of the grid."""
    return BasicSweeper.split_arguments(overrides, None)[0]
