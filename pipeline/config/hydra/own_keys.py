"""Hydra's own settings. We run no Hydra jobs, so each is honoured here or refused."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from pipeline.support.errors import CommandError

ELSEWHERE = "fucb runs the cells itself: choose where with backend=ray, cluster or serial"
# Those that work, and those that only describe the command.
_HONOURED = re.compile(
    r"(mode|searchpath|(hydra_)?help|runtime|overrides|sweeper\.params|(run|sweep)\.dir"
    r"|job\.(chdir|override_dirname|config_name|config))(\..*)?"
)
# The first that fits says what to use instead.
_INSTEAD = {
    "launcher|sweeper": ELSEWHERE,
    "callbacks": "call fucb.sweep from Python, and put your code before and after it",
    r"job\.name": "name a study with output=, or with MLFLOW_EXPERIMENT_NAME",
    r"job\.env_": "set the variables before the command, with any backend=",
    "verbose|.*_logging": "fucb keeps no log, and debug=true shows tracebacks",
    "": "a sweep gets one folder for all its cells, within output=",
}
_USUAL_OUTPUT = "results"


def _leaves(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of a nested mapping, with its dotted key."""
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _leaves(value, f"{prefix}{key}.")
    else:
        yield prefix[:-1], node


def _asks_for_nothing(key: str, value: Any, choices: Mapping[str, Any]) -> bool:
    """Return whether a setting only switches off something that we never do anyway.

    The usual ways of keeping Hydra from writing files are examples, since we never let it write
    any.
    """
    group = key.partition(".")[0]
    is_silent = choices.get(f"hydra/{group}") in ("none", "disabled", None)
    return value is None or (group.endswith("_logging") and is_silent)


def refuse_unhonoured(theirs: DictConfig, usual: DictConfig) -> None:
    """Refuse any of Hydra's settings that the user has changed and that would have no effect.

    `theirs` is the node `hydra` of the user's config, and `usual` is that node at its defaults.
    """
    defaults = dict(_leaves(OmegaConf.to_container(usual)))
    for key, value in _leaves(OmegaConf.to_container(theirs)):
        if value == defaults.get(key) or _HONOURED.fullmatch(key):
            continue
        if not _asks_for_nothing(key, value, theirs.runtime.choices):
            instead = next(text for start, text in _INSTEAD.items() if re.match(start, key))
            raise CommandError(f"hydra.{key}={value} is not allowed: {instead}.")


def output_folder(
    config: DictConfig, usual: DictConfig, typed: Collection[str], *, is_multirun: bool
) -> str | None:
    """Return the output folder that `hydra.run.dir` or `hydra.sweep.dir` asks for, or None.

    Interpolations are left in it, for each cell to resolve. Keys that were `typed` on the command
    line take precedence over those of a file.
    """
    raw: Any = OmegaConf.to_container(config)
    defaults: Any = OmegaConf.to_container(usual)
    folders = {
        f"hydra.{mode}.dir": str(folder)
        for mode in (("sweep", "run") if is_multirun else ("run", "sweep"))
        if (folder := raw["hydra"][mode]["dir"]) not in (defaults[mode]["dir"], ".")
    }
    key = min(folders, key=lambda key: key not in typed, default=None)
    if key is None:
        return None
    folder, output = folders[key], str(raw.get("output"))
    if "${output}" not in folder and output not in (_USUAL_OUTPUT, folder):
        if (key in typed) == ("output" in typed):
            raise CommandError(f"{key}={folder} and output={output} disagree. Give only output=.")
        if "output" in typed:
            return None
    return folder.replace("${output}", output).replace("${hydra.", "${hydra:")
