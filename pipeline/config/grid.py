"""From the command line to one plain config per cell, through Hydra.

Hydra's own multirun composes every cell twice, each time parsing all the YAML and merging its own
large config. Here it composes once for each swept file, and cells are put together from copies.
"""

import argparse
import contextlib
import copy
import difflib
import math
import shlex
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import hydra
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.config import hydra_internals
from pipeline.config.defaults import CONF as CONF
from pipeline.errors import CommandError, one_line, warn

_TARGET_GROUP = "functional@target"
_PROBLEMS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError)


class Composed(NamedTuple):
    """A cell's resolved config, with each group's choice as its `name`, and what set it apart."""

    config: dict[str, Any]
    swept: Sequence[str]


def _spelled(override: str) -> str:
    """`target=mean` is short for Hydra's `functional@target=mean`."""
    return f"functional@{override}" if override.startswith("target=") else override


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace | None:
    """The arguments of a run, or None once Hydra has answered --help, --cfg or the like."""
    arguments = hydra_internals.argument_parser().parse_intermixed_args(argv)
    if arguments.experimental_rerun:
        raise CommandError(
            "--experimental-rerun is not needed: running a command again resumes it."
        )
    asks = ("help", "hydra_help", "cfg", "info", "shell_completion")
    if not any(getattr(arguments, name) for name in asks):
        return arguments
    own = sys.argv[1:]
    sys.argv[1:] = [_spelled(w) for w in (own if argv is None else argv) if w != "target=same"]
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(_no_task)()
    finally:
        sys.argv[1:] = own
    return None


def _no_task(config: DictConfig) -> None:
    """Hydra needs a task even to print its help."""


def _check_folders(arguments: argparse.Namespace) -> None:
    """Hydra would pass over a config.yaml in --config-dir, since ours comes first."""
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


class _Composer:
    def __init__(self, arguments: argparse.Namespace) -> None:
        _check_folders(arguments)
        folders = (
            arguments.config_path or CONF,
            arguments.config_dir,
            arguments.config_path and CONF,
        )
        self._loader = hydra_internals.config_loader([Path(f).resolve() for f in folders if f])
        self._name = arguments.config_name or "config"
        self._parser = OverridesParser.create(self._loader)
        self._groups = {group for group in self._loader.list_groups("") if group != "hydra"}
        self._is_plain: dict[str, bool] = {}
        self._parsed: dict[str, Override] = {}
        self._files: dict[tuple[str, ...], tuple[DictConfig, dict[str, str]]] = {}

    def parse(self, text: str) -> Override:
        if text not in self._parsed:
            try:
                self._parsed[text] = self._parser.parse_overrides([_spelled(text)])[0]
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
        key = override.key_or_group
        return key.startswith("hydra") or (
            key in self._groups and not isinstance(override.value(), dict)
        )

    def _check_choice(self, override: Override) -> None:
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
        """Hydra's full config for the choices of files among these overrides."""
        chosen = [o for o in overrides if self._chooses_file(o)]
        chosen = [o for o in chosen if (o.get_key_element(), o.value()) != (_TARGET_GROUP, "same")]
        for override in chosen:
            self._check_choice(override)
        lines = [str(override.input_line) for override in chosen]
        return self._loader.load_configuration(self._name, lines, RunMode.RUN, from_shell=True)

    def _load_once(self, files: Sequence[Override]) -> tuple[DictConfig, dict[str, str]]:
        key = tuple(str(override.input_line) for override in files)
        if key not in self._files:
            loaded = self.load(files)
            ours = OmegaConf.masked_copy(loaded, [str(name) for name in loaded if name != "hydra"])
            OmegaConf.set_struct(ours, True)
            self._files[key] = ours, dict(loaded.hydra.runtime.choices)
        return self._files[key]

    def _fills_own_node(self, override: Override) -> bool:
        if override.package or not override.input_line or not override.input_line[0].isalpha():
            return False
        path = f"{override.key_or_group}/{override.value()}.yaml"
        if path not in self._is_plain:
            self._is_plain[path] = hydra_internals.fills_own_node(self._loader, path)
        return self._is_plain[path]

    def compose(self, overrides: Sequence[Override], swept: Collection[str]) -> dict[str, Any]:
        files = [override for override in overrides if self._chooses_file(override)]
        apart = [o for o in files if o.key_or_group in swept and self._fills_own_node(o)]
        shared = [override for override in files if override not in apart]
        config, choices = copy.deepcopy(self._load_once(shared))
        for override in apart:
            group = override.key_or_group
            config[group] = self._load_once([*shared, override])[0][group]
            choices[group] = str(override.value())
        for override in overrides:
            if not self._chooses_file(override):
                _check_key(override, config)
                hydra_internals.apply_override(override, config)
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        for group, choice in choices.items():
            node = plain.get(group.rpartition("@")[2])
            if isinstance(node, dict):
                node["name"] = choice
        return plain

    def changes(self, lines: Sequence[str], known: Collection[tuple[str, Any]]) -> dict[str, Any]:
        """A choice gives its group's whole node, or just its name if that is `known`."""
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
                    str(override.value()) if is_known else self.compose([override], ()).get(group)
                )
            elif isinstance(value := override.value(), dict):
                values |= {f"{key}.{leaf}": item for leaf, item in value.items()}
            else:
                values[key] = value
        return nodes | values


def _suggestion(word: str, options: Sequence[str]) -> str:
    near = difflib.get_close_matches(word, options, n=1)
    return f" Did you mean {near[0]}?" if near else ""


def _check_key(override: Override, config: DictConfig) -> None:
    if override.is_add() or override.is_force_add():
        return
    parent, _, leaf = override.key_or_group.rpartition(".")
    node = OmegaConf.select(config, parent) if parent else config
    keys = [str(key) for key in node if key != "_target_"] if isinstance(node, DictConfig) else []
    if leaf not in [*keys, "_target_"] and not leaf.isdigit():
        where = f"the keys of this {parent}" if parent else "the keys"
        raise CommandError(
            f"{override.input_line} sets an unknown key: {where} are {', '.join(keys) or 'none'}."
            + _suggestion(leaf, keys)
        )


def _grid(composer: _Composer, arguments: argparse.Namespace) -> tuple[list[list[str]], set[str]]:
    """Each cell's overrides, and the keys that are swept."""
    given = [composer.parse(text) for text in arguments.overrides]
    head = composer.load([o for o in given if not o.is_sweep_override()])
    for part in ("launcher", "sweeper"):
        if head.hydra.runtime.choices[f"hydra/{part}"] != "basic":
            raise CommandError(f"hydra/{part} must be basic. Choose where cells run with backend=.")
    if arguments.multirun or head.hydra.mode == RunMode.MULTIRUN:
        if any(o.key_or_group == "experiment" and o.is_sweep_override() for o in given):
            raise CommandError(
                "+experiment takes one name, since each experiment has its own grid."
            )
        own = [composer.parse(f"{k}={v}") for k, v in (head.hydra.sweeper.params or {}).items()]
        given = list({override.get_key_element(): override for override in own + given}.values())
    sweeps = [override for override in given if override.is_sweep_override()]
    if sweeps and not (arguments.multirun or head.hydra.mode == RunMode.MULTIRUN):
        raise CommandError(f"{sweeps[0].input_line} has several values. Add -m to sweep over them.")

    swept = {override.get_key_element() for override in sweeps}
    return _expanded(given, OmegaConf.select(head, "limits.cells")), swept


def _expanded(given: list[Override], most: Any) -> list[list[str]]:
    limits = [o.value() for o in given if o.key_or_group == "limits.cells"]
    most = limits[-1] if limits else most
    if isinstance(most, int | float):
        counts = (
            sum(1 for _ in zip(range(int(most) + 1), o.sweep_iterator(), strict=False))
            for o in given
            if o.is_sweep_override()
        )
        if math.prod(counts) > most:
            raise CommandError(
                f"The grid has more cells than limits.cells={most}. Split it or raise that."
            )
    return hydra_internals.expand(given)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except CommandError:
        raise
    except _PROBLEMS as error:
        raise CommandError(one_line(error)) from None
    finally:
        hydra_internals.forget_loader()


def compose_cells(arguments: argparse.Namespace) -> list[Composed]:
    with _explained():
        composer, cells = _Composer(arguments), []
        grid, swept = _grid(composer, arguments)
        for lines in grid:
            overrides = [composer.parse(line) for line in lines]
            own = [
                line.replace(_TARGET_GROUP, "target")
                for line in lines
                if line.split("=")[0] in swept
            ]
            cells.append(Composed(composer.compose(overrides, swept), own))
    if not cells:
        raise CommandError("The grid is empty: a swept key has no values.")
    return cells


def compose_changes(
    overrides: Sequence[str], known: Collection[tuple[str, Any]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The default config, and for each cell of the overrides' grid the values that it sets."""
    with _explained():
        composer = _Composer(hydra_internals.argument_parser().parse_args([]))
        defaults = composer.compose([], ())
        grid = _expanded(list(map(composer.parse, overrides)), defaults["limits"]["cells"])
        return defaults, [composer.changes(lines, known) for lines in grid]
