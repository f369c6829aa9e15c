"""From the command line to one plain config per cell, through Hydra."""

import argparse
import contextlib
import math
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import hydra
import yaml
from hydra.core.override_parser.types import Override, RangeSweep
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.config.defaults import CONF as CONF
from pipeline.config.defaults import usual_value
from pipeline.config.hydra import internals, own_keys
from pipeline.config.hydra.composer import MOST_NESTED, TARGET_GROUP, Composer, spelled
from pipeline.support.errors import CommandError, one_line

_PROBLEMS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError)
_CHECKED_QUICKLY = 1000  # cells


class Composed(NamedTuple):
    """A cell's resolved config, and the swept overrides that set it apart.

    In the config, each group's node has the name of its choice as `name`.
    """

    config: dict[str, Any]
    swept: Sequence[str]


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace | None:
    """Return a run's arguments, or None once Hydra has answered --help, --cfg or the like."""
    arguments = internals.argument_parser().parse_intermixed_args(argv)
    if arguments.experimental_rerun:
        raise CommandError(
            "--experimental-rerun is not needed: running a command again resumes it."
        )
    if arguments.shell_completion:
        raise CommandError("There is no shell completion. --help lists every key and choice.")
    asks = ("help", "hydra_help", "cfg", "info")
    if not any(getattr(arguments, name) for name in asks):
        return arguments
    if arguments.cfg or arguments.info:
        if arguments.multirun or arguments.run or (arguments.cfg and arguments.info):
            raise CommandError(
                "--cfg and --info show one cell, and go with no other mode. dry_run=true lists a "
                "sweep's cells."
            )
        compose_cells(arguments)  # which refuses what a run would
    own = sys.argv[1:]
    sys.argv[1:] = [spelled(w) for w in (own if argv is None else argv) if w != "target=same"]
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(_no_task)()
    finally:
        sys.argv[1:] = own
    return None


def _no_task(config: DictConfig) -> None:
    """Do nothing. Hydra needs a task even to print its help."""


def _grid(composer: Composer, arguments: argparse.Namespace) -> tuple[list[list[str]], set[str]]:
    """Return each cell's overrides, and the keys that are swept."""
    given = [composer.parse(text) for text in arguments.overrides]
    for override in given:
        if re.match(r"hydra[./](launcher|sweeper)", override.key_or_group):
            if override.value() != "basic" and ".params" not in override.key_or_group:
                raise CommandError(f"{override.input_line} is not allowed: {own_keys.ELSEWHERE}.")
        elif override.key_or_group.startswith("hydra") and override.is_sweep_override():
            raise CommandError(f"{override.key_or_group} holds for the whole command. Give one.")
    head = composer.begin([o for o in given if not o.is_sweep_override()], arguments.multirun)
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


def _value_count(sweep: Override) -> float:
    """Return how many values a swept key has, without listing those of a range."""
    if not isinstance(values := sweep.value(), RangeSweep):
        return sum(1 for _ in sweep.sweep_iterator())
    assert values.start is not None and values.stop is not None
    try:
        return max(math.ceil(round((values.stop - values.start) / values.step, 9)), 0)
    except OverflowError:
        return math.inf
    except (ZeroDivisionError, ValueError):
        raise CommandError(
            f"{sweep.input_line} is not allowed: a range needs numbers, and a step other than 0."
        ) from None


def _expanded(given: list[Override], most: Any) -> list[list[str]]:
    """Return each cell's overrides, or refuse a grid with more cells than `limits.cells`.

    `most` is that limit, unless one of the overrides sets it.
    """
    for override in given:
        if override.key_or_group == "limits.cells":
            most = override.value()
        elif override.key_or_group == "limits" and isinstance(keys := override.value(), dict):
            most = keys.get("cells", most)
    if not (isinstance(most, int | float) and math.isfinite(most)):  # which is refused later
        most = usual_value("limits")["cells"]
    counts = {one.input_line: _value_count(one) for one in given if one.is_sweep_override()}
    if max([math.prod(counts.values()), *counts.values()]) > most:
        raise CommandError(
            f"The grid has more cells than limits.cells={most}, with "
            f"{max(counts, key=counts.__getitem__)}. Split it or raise that."
        )
    return internals.expand(given)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into one-line errors, and reset Hydra."""
    try:
        yield
    except CommandError:
        raise
    except (*_PROBLEMS, RecursionError) as error:
        if isinstance(error, RecursionError) or "maximum recursion depth" in str(error):
            raise CommandError(
                f"A value in the config is nested too deeply: at most {MOST_NESTED} levels are "
                "allowed."
            ) from None
        if ours := re.search(r"SweepError raised while resolving interpolation: (.*)", str(error)):
            raise CommandError(ours[1]) from None
        if chosen := re.search(r"hydra/(launcher|sweeper)/[\w/]+", str(error)):  # not installed
            raise CommandError(f"{chosen[0]} is not allowed: {own_keys.ELSEWHERE}.") from None
        raise CommandError(one_line(error)) from None
    finally:
        internals.forget_loader()


def compose_cells(arguments: argparse.Namespace) -> list[Composed]:
    """Return the config of each cell that a command line asks for.

    A group's own key goes to the choices that have it. The other choices are not repeated for each
    of its values.
    """
    cells: dict[tuple[str, ...], Composed] = {}
    with _explained():
        composer = Composer(arguments)
        grid, swept = _grid(composer, arguments)
        if len(grid) > _CHECKED_QUICKLY:
            print(f"Checking {len(grid):,} cells, which takes a while.", file=sys.stderr)
        for lines in grid:
            config, idle = composer.compose([composer.parse(line) for line in lines], swept)
            applied = tuple(line for line in lines if composer.parse(line).key_or_group not in idle)
            own = [
                line.replace(TARGET_GROUP, "target")
                for line in applied
                if line.split("=")[0] in swept
            ]
            cells.setdefault(applied, Composed(config, own))
        composer.refuse_idle_keys()
    if not cells:
        raise CommandError("The grid is empty: a swept key has no values.")
    return list(cells.values())


def compose_changes(
    overrides: Sequence[str], known: Collection[tuple[str, Any]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the default config, and the values that the overrides set in each of their cells."""
    with _explained():
        composer = Composer(internals.argument_parser().parse_args([]))
        defaults = composer.compose([], ())[0]
        grid = _expanded(list(map(composer.parse, overrides)), defaults["limits"]["cells"])
        return defaults, [composer.changes(lines, known) for lines in grid]
