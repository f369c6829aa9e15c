"""`python -m pipeline.sweep`, and the function that it calls."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from pipeline.config.hydra.grid import compose_cells, parse_arguments
from pipeline.support.child import TRACKER, Child
from pipeline.support.errors import CommandError, exit_code, run_command

if TYPE_CHECKING:
    from dashboards import Sweep


def sweep(*words: str, **keys: Any) -> Sweep | None:
    """Run a study over a grid of settings, and return its tables.

    The study prints its plan and a summary, and writes a new folder under `output`. Replications
    that are in that output's store already are reused.

    Parameters
    ----------
    *words : str
        Words of the command line, as `fucb sweep` takes them, such as `"+experiment=NAME"`.
    **keys
        The config's keys. A list is an axis of the grid, as in `d=[1, 2]`, except for keys such as
        `horizons` whose value is a list. A component is a name or an object, as in
        `functional=[Mine(), "mean"]`. A dict gives a group's own keys, as in `limits={"cpu_hours":
        5}`.

    Returns
    -------
    Sweep or None
        The sweep's tables, as `load` returns them. The result is None after `dry_run=True`, and
        after a word such as `--help` that runs nothing.

    Raises
    ------
    SweepError
        If the input is bad, or the study would exceed its `limits`.
    CellsFailed
        If a cell fails. This kind of `SweepError` is raised once the other cells have finished.

    Examples
    --------
    >>> results = fucb.sweep(
    ...     functional="mean", family="bernoulli", horizons=[100], replications=2,
    ...     backend="serial", report=False, tracking=False,
    ... )
    1 cell:
    ...
    >>> results.curves["n"].to_list()
    [100]
    """
    if wrong := [word for word in words if not isinstance(word, str)]:
        raise CommandError(f"{wrong[0]!r:.80} needs a keyword, as in sweep(functional=Mine()).")
    # These imports are late, so that --help and a mistyped key do not wait for numba and Polars.
    if keys:
        from pipeline.config.keywords import Keywords

        given = Keywords(keys)
        arguments = parse_arguments(["-m", *words, *given.words])
        with given.as_choices():
            composed = list(map(given.filled, compose_cells(arguments))) if arguments else None
        words = ("-m", *words, *given.shown)
    else:
        arguments = parse_arguments(words)
        composed = compose_cells(arguments) if arguments else None
    if composed is None:
        return None

    config = composed[0].config
    will_track = config.get("tracking") is True and not config.get("dry_run")
    # The tracker starts first, so that it loads MLflow while we load our own libraries.
    with Child(TRACKER) if will_track else nullcontext() as mlflow:
        from pipeline.config.options import read_options
        from pipeline.study import run_study

        return run_study(composed, read_options(composed, words), mlflow=mlflow)


def main(argv: Sequence[str] | None = None) -> int:
    return exit_code(lambda: sweep(*(sys.argv[1:] if argv is None else argv)))


if __name__ == "__main__":
    run_command(main)
