"""One cell's config from its overrides.

Hydra's own multirun composes every cell twice, each time parsing all the YAML and merging its own
large config. Here it composes once for each swept file, and cells are put together from copies.
"""

import argparse
import copy
import difflib
import functools
import itertools
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import cloudpickle
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pipeline.config.defaults import CONF
from pipeline.config.hydra import internals, own_keys
from pipeline.config.labels import GROUPS
from pipeline.support.errors import CommandError, warn

TARGET_GROUP = "functional@target"
MOST_NESTED = 16  # levels of a value. The time that Hydra takes grows steeply with them
_MOST_DIGITS = 4300  # as many as Python reads


def spelled(override: str) -> str:
    """Return an override in Hydra's spelling, where `target=mean` is `functional@target=mean`."""
    return f"functional@{override}" if override.startswith("target=") else override


def nested_too_deeply(key: str) -> CommandError:
    """Return the error for a key whose value has too many levels of lists or mappings."""
    return CommandError(
        f"The value of {key} is nested too deeply: at most {MOST_NESTED} levels are allowed."
    )


def _check_size(override: str) -> None:
    """Refuse an override with too many digits or levels, before Hydra tries to parse it."""
    key, _, value = override.partition("=")
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "", value)
    if max(map(len, re.findall(r"\d+", unquoted)), default=0) > _MOST_DIGITS:
        raise CommandError(
            f"{override:.60}... is not allowed: a number may have {_MOST_DIGITS} digits."
        )
    brackets = re.findall(r"[][(){}]", unquoted)
    depths = itertools.accumulate(1 if bracket in "[({" else -1 for bracket in brackets)
    if max(depths, default=0) > MOST_NESTED:
        raise nested_too_deeply(key)


def _check_folders(arguments: argparse.Namespace) -> None:
    """Refuse, or warn of, a config folder that would not be read as the user expects.

    Hydra would pass over a config.yaml in --config-dir, since ours comes first.
    """
    theirs = arguments.config_dir
    if theirs and not Path(theirs).is_dir():
        raise CommandError(f"--config-dir {theirs!r} is not a folder.")
    if arguments.config_name not in (None, "config", "config.yaml"):
        return
    for folder in filter(None, (theirs, arguments.config_path)):
        if Path(folder, "exponents.parquet").exists():
            raise CommandError(
                f"{folder} holds a sweep's results, and its config.yaml is only their record. "
                f"To repeat the sweep: fucb rerun {shlex.quote(folder)}"
            )
    if theirs and Path(theirs, "config.yaml").exists() and Path(theirs).resolve() != CONF:
        problem = (
            f"{Path(theirs, 'config.yaml')} is not read, as fucb has a config of that name. Call "
            "it mine.yaml, start it with `defaults: [config, _self_]`, and add -cn mine."
        )
        if arguments.config_name:
            raise CommandError(problem)
        warn(problem)


class Composer:
    """A builder of one command's configs, which loads each combination of files only once."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        _check_folders(arguments)
        folders = (
            arguments.config_path or CONF,
            arguments.config_dir,
            arguments.config_path and CONF,
        )
        self._sources = [f"file://{Path(folder).resolve()}" for folder in folders if folder]
        self._name = arguments.config_name or "config"
        self._started = datetime.now()
        self._search([])
        self._output: str | None = None  # if Hydra's keys name it
        self._applied: set[str] = set()
        self._idle: dict[str, tuple[Override, dict[str, None]]] = {}  # with the keys that do exist
        self._is_plain: dict[str, bool] = {}
        self._parsed: dict[str, Override] = {}
        self._files: dict[tuple[str, ...], tuple[bytes, DictConfig]] = {}

    def _search(self, further: Sequence[str]) -> None:
        """Set up Hydra's loader and parser to search our folders, and then `further` ones."""
        self._loader = internals.config_loader([*self._sources, *further])
        self._parser = OverridesParser.create(self._loader)
        self._groups = {group for group in self._loader.list_groups("") if group != "hydra"}
        # One moment for all cells.
        OmegaConf.register_new_resolver("now", self._started.strftime, replace=True)

    @functools.cached_property
    def _usual(self) -> DictConfig:
        """Hydra's own settings at their defaults."""
        return self._loader.load_configuration(None, [], RunMode.RUN).hydra

    def parse(self, text: str) -> Override:
        """Parse one `key=value` into Hydra's form of an override."""
        if text not in self._parsed:
            _check_size(text)
            try:
                self._parsed[text] = self._parser.parse_overrides([spelled(text)])[0]
            except HydraException:
                key, equals, value = text.partition("=")
                # Hydra's grammar refuses accents and brackets in a bare value, such as a path.
                if not equals or not key.endswith(("output", "path")) or "'" in value:
                    raise CommandError(
                        f"{text!r} is not a valid key=value. Put a value with unusual characters "
                        "in quotes of its own, as in \"scenario.outcome='année'\"."
                    ) from None
                self._parsed[text] = self._parser.parse_overrides([f"{key}='{value}'"])[0]
        return self._parsed[text]

    def _chooses_file(self, override: Override) -> bool:
        """Return whether an override picks a config file or sets one of Hydra's own keys."""
        key = override.key_or_group
        return key.startswith("hydra") or (
            key in self._groups and not isinstance(override.value(), dict)
        )

    def _check_choice(self, override: Override) -> None:
        """Refuse an override that names a choice which its group does not have."""
        group, choice = override.key_or_group, override.value()
        if group in self._groups and not override.is_delete():
            options = self._loader.get_group_options(group)
            if choice not in options:
                options = [name for name in options if not name.startswith("_")]
                key = "target" if override.package else group
                raise CommandError(
                    f"{key}={choice} is not allowed: it must be one of {', '.join(options)}."
                    + _suggestion(str(choice), options)
                )

    def load(self, overrides: Sequence[Override]) -> DictConfig:
        """Return Hydra's full config for the choices of files among these overrides."""
        chosen = [o for o in overrides if self._chooses_file(o)]
        chosen = [o for o in chosen if (o.get_key_element(), o.value()) != (TARGET_GROUP, "same")]
        for override in chosen:
            self._check_choice(override)
        lines = [str(override.input_line) for override in chosen]
        loaded = self._loader.load_configuration(self._name, lines, RunMode.RUN, from_shell=True)
        own_keys.refuse_unhonoured(loaded.hydra, self._usual)
        return loaded

    def begin(self, fixed: Sequence[Override], is_multirun: bool) -> DictConfig:
        """Take in Hydra's own settings, and return the config for what is not swept."""
        paths = [o.value() for o in fixed if o.key_or_group == "hydra.searchpath"]
        if further := paths[0] if paths else internals.searchpath(self._loader, self._name):
            if not (isinstance(further, list) and all(isinstance(one, str) for one in further)):
                raise CommandError(f"hydra.searchpath={further} is not allowed: give a list.")
            self._search(further)
            if missing := internals.missing_sources(self._loader):
                raise CommandError(f"hydra.searchpath has {missing[0]}, which is not found.")
        head = self.load(fixed)
        files = [override for override in fixed if self._chooses_file(override)]
        self._keep(files, copy.deepcopy(head))
        for override in (o for o in fixed if o.key_or_group == "output"):
            internals.apply_override(override, head)
        is_multirun = is_multirun or head.hydra.mode == RunMode.MULTIRUN
        typed = [override.key_or_group for override in fixed]
        self._output = own_keys.output_folder(head, self._usual, typed, is_multirun=is_multirun)
        return head

    def _load_once(self, files: Sequence[Override]) -> tuple[DictConfig, DictConfig]:
        """Return a fresh copy of our part of the config for these files, and Hydra's part."""
        if _lines(files) not in self._files:
            self._keep(files, self.load(files))
        ours, hydras = self._files[_lines(files)]
        return cloudpickle.loads(ours), hydras

    def _keep(self, files: Sequence[Override], loaded: DictConfig) -> None:
        """Cache a loaded config, split into our part and Hydra's."""
        ours = OmegaConf.masked_copy(loaded, [str(name) for name in loaded if name != "hydra"])
        OmegaConf.set_struct(ours, True)
        # Unpickling makes a copy several times as fast as deepcopy does.
        self._files[_lines(files)] = cloudpickle.dumps(ours), loaded.hydra

    def _fills_own_node(self, override: Override) -> bool:
        """Return whether the file that an override chooses sets only its own group's node."""
        if override.package or not override.input_line or not override.input_line[0].isalpha():
            return False
        path = f"{override.key_or_group}/{override.value()}.yaml"
        if path not in self._is_plain:
            self._is_plain[path] = internals.fills_own_node(self._loader, path)
        return self._is_plain[path]

    def compose(
        self, overrides: Sequence[Override], swept: Collection[str]
    ) -> tuple[dict[str, Any], set[str]]:
        """Return one cell's config, and the overrides' keys that its choices do not have."""
        files = [override for override in overrides if self._chooses_file(override)]
        apart = [o for o in files if o.key_or_group in swept and self._fills_own_node(o)]
        shared = [override for override in files if override not in apart]
        config, hydras = self._load_once(shared)
        choices, idle = dict(hydras.runtime.choices), set()
        for override in apart:
            group = override.key_or_group
            config[group] = self._load_once([*shared, override])[0][group]
            choices[group] = str(override.value())
        for override in (o for o in overrides if not self._chooses_file(o)):
            key = override.key_or_group
            if (others := _lacking(override, config)) is None:
                internals.apply_override(override, config)
                self._applied.add(key)
            elif key.rpartition(".")[0] in GROUPS:
                self._idle.setdefault(key, (override, {}))[1].update(dict.fromkeys(others))
                idle.add(key)
            else:
                raise _unknown(override, others)
        if self._output:
            config.output = self._output
        _resolve_against(hydras, choices)
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        for group, choice in choices.items():
            node = plain.get(group.rpartition("@")[2])
            if isinstance(node, dict):
                node["name"] = choice
        return plain | ({"chdir": True} if hydras.job.chdir else {}), idle

    def refuse_idle_keys(self) -> None:
        """Refuse any override of a group's own key that no cell's choice has had."""
        for key, (override, others) in self._idle.items():
            if key not in self._applied:
                raise _unknown(override, list(others))

    def changes(self, lines: Sequence[str], known: Collection[tuple[str, Any]]) -> dict[str, Any]:
        """Return the values that these overrides set, by key.

        A choice gives its group's whole node, or just its name if it is among the `known` ones.
        """
        nodes: dict[str, Any] = {}
        values: dict[str, Any] = {}
        for override in map(self.parse, lines):
            key = override.key_or_group
            if key == "experiment" or key.startswith("hydra") or override.is_delete():
                raise CommandError(f"{override.input_line} is not allowed here: give key=value.")
            if self._chooses_file(override):
                group = override.package or key
                is_known = (group, str(override.value())) in known
                nodes[group] = (
                    str(override.value())
                    if is_known
                    else self.compose([override], ())[0].get(group)
                )
            elif isinstance(value := override.value(), dict):
                values |= {f"{key}.{leaf}": item for leaf, item in value.items()}
            else:
                values[key] = value
        return nodes | values


def _lines(overrides: Sequence[Override]) -> tuple[str, ...]:
    """Return the overrides as they were typed."""
    return tuple(str(override.input_line) for override in overrides)


def _suggestion(word: str, options: Sequence[str]) -> str:
    """Return a sentence that suggests the nearest option, or an empty string if none is near."""
    near = difflib.get_close_matches(word, options, n=1)
    return f" Did you mean {near[0]}?" if near else ""


def _resolve_against(hydras: DictConfig, choices: Mapping[str, Any]) -> None:
    """Make `${hydra:...}` resolve against these settings and choices.

    Hydra's own resolver works only within its jobs.
    """

    def select(path: str) -> Any:
        if (group := path.removeprefix("runtime.choices.")) in choices:
            return choices[group]
        is_of_a_job = path.startswith(("overrides", "job.override_dirname"))
        if is_of_a_job or (value := OmegaConf.select(hydras, path, default=...)) is ...:
            raise CommandError(f"${{hydra:{path}}} has no value here, as there are no Hydra jobs.")
        return value

    OmegaConf.register_new_resolver("hydra", select, replace=True)


def _lacking(override: Override, config: DictConfig) -> list[str] | None:
    """Return None if an override can be applied, or else the keys that its parent node has."""
    if override.is_add() or override.is_force_add():
        return None
    parent, _, leaf = override.key_or_group.rpartition(".")
    node = OmegaConf.select(config, parent) if parent else config
    keys = [str(key) for key in node if key != "_target_"] if isinstance(node, DictConfig) else []
    return None if leaf in [*keys, "_target_"] or leaf.isdigit() else keys


def _unknown(override: Override, keys: Sequence[str]) -> CommandError:
    """Return the error for an override of an unknown key, which lists the known `keys`."""
    parent, _, leaf = override.key_or_group.rpartition(".")
    where = f"the keys of this {parent}" if parent else "the keys"
    return CommandError(
        f"{override.input_line} sets an unknown key: {where} are {', '.join(keys) or 'none'}."
        + _suggestion(leaf, keys)
    )
