"""Hydra's own settings. We run no Hydra jobs, so each is honoured here or refused."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from pipeline.errors import CommandError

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
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _leaves(value, f"{prefix}{key}.")
    else:
        yield prefix[:-1], node


def _asks_for_nothing(key: str, value: Any, choices: Mapping[str, Any]) -> bool:
    """Such as the usual ways of keeping Hydra from writing files, which we never let it."""
    group = key.partition(".")[0]
    is_silent = choices.get(f"hydra/{group}") in ("none", "disabled", None)
    return value is None or (group.endswith("_logging") and is_silent)


def refuse_unhonoured(theirs: DictConfig, usual: DictConfig) -> None:
    """Both are the node `hydra` of a config."""
    defaults = dict(_leaves(OmegaConf.to_container(usual)))
    for key, value in _leaves(OmegaConf.to_container(theirs)):
        if value == defaults.get(key) or _HONOURED.fullmatch(key):
            continue
        if not _asks_for_nothing(key, value, theirs.runtime.choices):
            instead = next(text for start, text in _INSTEAD.items() if re.match(start, key))
            raise CommandError(f"hydra.{key}={value} is not allowed: {instead}.")


def own_keys(config: DictConfig, usual: DictConfig, *, is_multirun: bool) -> dict[str, Any]:
    """Our keys that say what `hydra.job.chdir`, `hydra.run.dir` and `hydra.sweep.dir` do."""
    keys = {"chdir": True} if config.hydra.job.chdir else {}
    raw: list[Any] = [OmegaConf.to_container(node) for node in (config.hydra, usual)]
    modes = ("sweep", "run") if is_multirun else ("run", "sweep")
    given = [mode for mode in modes if raw[0][mode]["dir"] not in (raw[1][mode]["dir"], ".")]
    if not given:
        return keys
    key, folder = f"hydra.{given[0]}.dir", config.hydra[given[0]].dir
    if config.output not in (_USUAL_OUTPUT, folder):
        raise CommandError(
            f"{key}={folder} and output={config.output} disagree. Give only output=."
        )
    return keys | {"output": folder}
