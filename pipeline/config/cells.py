"""From configs to validated cells, each named by its parameters."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fucbcore.base import checks
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import InvalidInput, InvalidValue, Unsupported
from fucbcore.functionals.poverty import PovertyLine
from fucbcore.partitions import Partition
from fucbcore.plugins.fingerprints import Fingerprint
from fucbcore.plugins.user_code import blamed, foreign_parts, names_of
from fucbcore.policies import Policy
from fucbcore.populations.stated import Stated
from fucbcore.simulation import Engine, Simulation
from fucbcore.simulation.simulation import LONGEST_HORIZON
from pipeline.config import options, plugins, whole_grid
from pipeline.config.components import build, construct
from pipeline.config.defaults import our_choices
from pipeline.config.hydra.grid import Composed
from pipeline.config.labels import GROUPS, NUMBERS, group_of, labels_of
from pipeline.config.sources import INCIDENTAL, Source, is_trial, source_of
from pipeline.support.errors import CommandError, warn, with_kind
from pipeline.support.naming import digest
from pipeline.trial.study import Study

# Random numbers depend on these alone, so cells that differ in others meet the same subjects.
_BINWISE_SWITCHES = ("engine.control", "engine.weighting")
_SUBJECT_KEYS = ("family", "scenario", "covariates", "d", "gamma", "alpha", "arms", "seed")
_KNOWN = {*GROUPS, *NUMBERS, *options.KEYS, "horizons", "replications"}
_OPTIONAL = {"target", "precision", "explore", *options.LATER}
MOST_REPLICATIONS, MOST_HORIZONS = 10**7, 1000
MOST_ROWS = 10**8  # of a sweep's table of replications
_MOST_NAMED = 4  # of the cells that share a problem
_PILOT = 10  # the fewest replications by which a precision is judged


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """One validated point of the grid, with its simulation, seed and horizons.

    `parameters` has each group's choice, and that choice's own keys as `group.key`.
    """

    id: str
    parameters: Mapping[str, Any]
    config: Mapping[str, Any]
    simulation: Simulation
    seed: int
    horizons: tuple[int, ...]
    replications: int
    label: str = ""
    placebos: tuple["Cell", ...] = ()  # always empty, but released programs pass it by position
    user_code: Fingerprint = plugins.NO_USER_CODE
    precision: float | None = None
    raised: Mapping[int, int] = dataclasses.field(default_factory=dict)  # counts, for `precision`
    libraries: Mapping[str, str] = dataclasses.field(default_factory=dict)  # the state of each

    @property
    def counts(self) -> dict[int, int]:
        """The number of replications at each horizon."""
        return {n: self.raised.get(n, self.replications) for n in self.horizons}

    @cached_property
    def source(self) -> Source:
        return source_of(self.config)

    @property
    def study(self) -> Study | None:
        """The trial that the cell's population is fitted to, or None if it has none."""
        return self.source.study if is_trial(self.config) else None

    @cached_property
    def modules(self) -> tuple[str, ...]:
        """The names of the user's modules that this cell needs."""
        return plugins.user_modules(self.simulation, self.user_code.packages)

    @cached_property
    def code(self) -> str:
        """A hash of the code and libraries that this cell runs.

        Stored results are reused only under the same hash.
        """
        return digest([plugins.code_hash(self.modules), self.user_code.digest, self.libraries])[:16]

    @cached_property
    def user_classes(self) -> str:
        """The names of the user's own classes and functions in this cell, for messages."""
        return names_of(foreign_parts(self.simulation))


def _canonical(value: Any) -> Any:
    """Return a value in the form that goes into a cell's id, in which 1.0 is the same as 1."""
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, str):
        return "".join(value)  # a label without its object
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _parameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a config into each group's choice, the numbers, and the keys `group.key`."""
    names = {group: (config.get(group) or {}).get("name") for group in GROUPS}
    own = {
        f"{group}.{key}": _canonical(value)
        for group in GROUPS
        for key, value in (config.get(group) or {}).items()
        if key not in ("name", "kind")
    }
    return names | {key: _canonical(config[key]) for key in NUMBERS} | own


def _class_names(config: Mapping[str, Any]) -> dict[str, str]:
    """Return the class's name for each group in which `_target_` replaces one of our classes.

    The name of our choice would mislead there.
    """
    nodes = {group: config.get(group) or {} for group in GROUPS}
    return {
        group: re.split(r"[.:]", node["_target_"])[-1]
        for group, node in nodes.items()
        if (ours := our_choices(group).get(node.get("name", "")))
        and ours["_target_"] != node["_target_"]
    }


def _horizons(given: Any) -> list[int]:
    """Return the given horizons as a list of whole numbers, or raise `InvalidValue`."""
    listed = given if isinstance(given, list) else [given]
    if not 0 < len(listed) <= MOST_HORIZONS:
        raise InvalidValue(
            "horizons", listed[:3], f"a list of 1 to {MOST_HORIZONS} horizons, or null"
        )
    return [checks.whole("horizons", n, at_least=1, at_most=LONGEST_HORIZON) for n in listed]


def _identify(parameters: Mapping[str, Any]) -> tuple[str, int]:
    """Return a cell's id and its seed, which both follow from its parameters."""
    defining = {k: v for k, v in parameters.items() if v is not None and k not in INCIDENTAL}
    for switch in _BINWISE_SWITCHES:
        if defining.get(switch):  # the usual cells keep the ids of the first release
            del defining[switch]
    if not defining.get("explore"):
        defining.pop("explore", None)
    subjects = {key: value for key, value in defining.items() if group_of(key) in _SUBJECT_KEYS}
    if defining["family"] == "stated":  # alpha only says what class a model is judged in
        subjects.pop("alpha", None)
        if defining.get("alpha") == Stated.alpha:
            del defining["alpha"]
    return digest(defining)[:12], int(digest(subjects)[:32], 16)


def make_cell(config: Mapping[str, Any]) -> Cell:
    """Check one config and build its cell, or raise `InvalidInput`."""
    for key in sorted((set(config) ^ _KNOWN) - _OPTIONAL):
        raise InvalidInput(f"The key {key} is {'unknown' if key in config else 'missing'}.")
    config = {**config, "explore": config.get("explore", 0)}
    checks.whole("seed", config["seed"], at_least=0)
    replications = checks.whole(
        "replications", config["replications"], at_least=1, at_most=MOST_REPLICATIONS
    )
    if (precision := config.get("precision")) is not None:
        precision = checks.number("precision", precision, above=0, below=1)
        replications = max(replications, _PILOT)
    horizons = None if config["horizons"] is None else _horizons(config["horizons"])
    policy = build("policy", config["policy"], Policy)
    build("partition", config["partition"], Partition)  # a bad one is refused even if it is idle
    config = whole_grid.without_idle_bins(config)
    partition = build("partition", config["partition"], Partition)

    source = source_of(config)
    population, config = source.population, source.config
    if config.get("target") == config["functional"]:
        config = {**config, "target": None}
    target = source.target(config["target"]) if config.get("target") else None
    simulation = Simulation(
        population=population,
        policy=policy,
        partition=partition,
        target=target,
        engine=construct("engine", Engine, config["engine"]),
        delay=config["delay"],
        batch=config["batch"],
        explore=config["explore"],
    )
    horizons = horizons or source.default_horizons(simulation)
    for n in horizons:
        simulation.check(n)

    if simulation.is_binwise:  # a record that lacks a key is taken for one from before the key
        config = {**config, "engine": simulation.engine.given_arguments() | config["engine"]}
    parameters = _parameters(config) | {"engine": simulation.runs_on.name}
    if not simulation.is_binwise:
        parameters = {k: v for k, v in parameters.items() if k not in _BINWISE_SWITCHES}
    for group, functional in (("functional", population.functional), ("target", target)):
        if isinstance(functional, PovertyLine):
            parameters[f"{group}.line"] = _canonical(functional.line)
    identity, seed = _identify(parameters)
    user_code = plugins.user_code(simulation, config)
    return Cell(
        identity,
        parameters | _class_names(config),
        config,
        simulation,
        seed,
        tuple(sorted(set(horizons))),
        replications,
        user_code=user_code,
        precision=precision,
        libraries=plugins.library_states(simulation, user_code),
    )


def _named(cells: Sequence[str]) -> str:
    """Return the swept keys of the first few cells, with a count of the others."""
    more = f" and {len(cells) - _MOST_NAMED} more" if len(cells) > _MOST_NAMED else ""
    return "; ".join(cells[:_MOST_NAMED]) + more


def _refusal(problems: Mapping[str, list[str]], total: int, skippable: bool) -> str:
    """Return the message that says which cells cannot run, and why."""
    count = sum(map(len, problems.values()))
    if len(problems) == 1 and count == total:
        return next(iter(problems))
    lines = [f"{count} of {total} cells cannot run."]
    lines += [f"- {_named(cells)}: {reason}" for reason, cells in problems.items()]
    if skippable:
        lines.append("Add skip_invalid=true to run the others.")
    return "\n".join(lines)


def validate_cells(
    composed: Sequence[Composed],
    *,
    skip_invalid: bool,
    make: Callable[[Composed], Cell | None] = lambda one: make_cell(one.config),
) -> list[Cell]:
    """Check every config, and return the distinct cells with their labels.

    A cell that is asked for twice gets the horizons of both requests and the larger number of
    replications. With `skip_invalid`, unsupported cells are left out with a warning. `make`
    builds one cell, or returns None for one that it has dealt with.
    """
    cells: dict[str, Cell] = {}
    problems: dict[str, list[str]] = defaultdict(list)
    skippable = True
    for config, swept in whole_grid.on_common_subjects(composed):
        try:
            cell = make(Composed(config, swept))
        except (Exception, SystemExit) as raised:  # a user's own class can raise anything
            if config.get("debug") and not isinstance(raised, InvalidInput):
                raise
            error = blamed(raised)
            known = isinstance(error, InvalidInput)
            reason = str(error) if known else with_kind(error)
            problems[reason].append(" ".join(swept))
            skippable &= isinstance(error, Unsupported)
            continue
        if cell is None:
            continue
        same = cells.get(cell.id, cell)
        horizons = tuple(sorted({*cell.horizons, *same.horizons}))
        replications = max(cell.replications, same.replications)
        precision = min(filter(None, (cell.precision, same.precision)), default=None)
        cells[cell.id] = dataclasses.replace(
            cell, horizons=horizons, replications=replications, precision=precision
        )
    skippable &= bool(cells)
    if problems and not (skip_invalid and skippable):
        raise CommandError(_refusal(problems, len(composed), skippable))
    for reason, swept_keys in problems.items():
        warn(f"Skipped {_named(swept_keys)}: {reason}")
    if not cells:
        return []
    plugins.warn_of_obstacles((cell.user_classes, cell.user_code) for cell in cells.values())
    whole_grid.warn_of_idle_keys(composed, [cell.simulation.population for cell in cells.values()])
    whole_grid.warn_of_slow_models((cell.simulation, cell.horizons[-1]) for cell in cells.values())

    labels = labels_of([cell.parameters for cell in cells.values()])
    return [
        dataclasses.replace(cell, label=label)
        for cell, label in zip(cells.values(), labels, strict=True)
    ]
